//! A driver joined to its port and to the clock.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use firmware_protocol::{Driver, Event};
use tokio::time::{Instant, Sleep};

use super::transport::{Transport, TransportError};
use crate::config::slide::Address;

/// A port that has not taken this many bytes has stopped working.
const BACKLOG: usize = 16 * 1024;
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

enum TransportState {
    Closed,
    Closing(Pin<Box<dyn Future<Output = ()> + Send>>),
    Opening(Pin<Box<dyn Future<Output = Result<Transport, TransportError>> + Send>>),
    Open(Transport),
}

pub(super) struct Session {
    pub driver: Driver,
    address: Address,
    connection: TransportState,
    epoch: Instant,
    timer: Pin<Box<Sleep>>,
}

impl Session {
    /// `driver` must have been made at time zero.
    pub fn new(driver: Driver, address: Address) -> Self {
        let epoch = Instant::now();
        Session {
            driver,
            address,
            connection: TransportState::Closed,
            epoch,
            timer: Box::pin(tokio::time::sleep_until(epoch)),
        }
    }

    pub fn now(&self) -> Duration {
        self.epoch.elapsed()
    }

    /// Runs the driver until it has something to tell. Output is written before any event is
    /// given, and nothing is lost if the future is dropped.
    pub async fn next_event(&mut self) -> Event {
        poll_fn(|context| self.poll_event(context)).await
    }

    pub fn poll_event(&mut self, context: &mut Context) -> Poll<Event> {
        loop {
            self.flush(context);
            match self.driver.next_event() {
                Some(Event::Open) => self.reopen(),
                Some(event) => return Poll::Ready(event),
                None => {
                    // Input first: after a pause of this process, the answers are there and not late.
                    if self.poll_port(context).is_pending() {
                        ready!(self.poll_timer(context));
                    } else if self.driver.deadline() <= self.now() {
                        self.driver.tick(self.now());
                    }
                }
            }
        }
    }

    fn flush(&mut self, context: &mut Context) {
        if let TransportState::Open(transport) = &mut self.connection
            && (transport.send(context, self.driver.output()).is_err() || self.driver.output().len() > BACKLOG)
        {
            self.fail();
        }
    }

    fn poll_port(&mut self, context: &mut Context) -> Poll<()> {
        // A controller that never stops talking must not starve the other tasks.
        let turn = ready!(tokio::task::coop::poll_proceed(context));
        match &mut self.connection {
            TransportState::Closed => return Poll::Pending,
            TransportState::Closing(closing) => {
                ready!(closing.as_mut().poll(context));
                self.connection = TransportState::Closed;
            }
            TransportState::Opening(opening) => match ready!(opening.as_mut().poll(context)) {
                Ok(transport) => {
                    self.connection = TransportState::Open(transport);
                    self.driver.opened(self.now());
                }
                Err(failure) => {
                    self.connection = TransportState::Closed;
                    self.driver.closed(self.now(), failure.busy, &failure.advice);
                }
            },
            TransportState::Open(transport) => {
                let mut buffer = [0; 1024];
                match ready!(transport.poll_read(context, &mut buffer, self.driver.output())) {
                    Ok(length) => self.driver.receive(self.now(), &buffer[..length]),
                    Err(_) => self.fail(),
                }
            }
        }
        turn.made_progress();
        Poll::Ready(())
    }

    fn poll_timer(&mut self, context: &mut Context) -> Poll<()> {
        let deadline = self.epoch + self.driver.deadline().min(self.now() + LONGEST_SLEEP);
        if deadline != self.timer.deadline() {
            self.timer.as_mut().reset(deadline);
        }
        ready!(self.timer.as_mut().poll(context));
        self.driver.tick(self.now());
        Poll::Ready(())
    }

    /// A descriptor that is kept open makes a replugged device come back under another name.
    fn fail(&mut self) {
        if let TransportState::Open(transport) = std::mem::replace(&mut self.connection, TransportState::Closed) {
            let failure = transport.failure(&self.address);
            self.connection = TransportState::Closing(Box::pin(transport.close(true)));
            self.driver.closed(self.now(), failure.busy, &failure.advice);
        }
    }

    fn reopen(&mut self) {
        let (previous, address) =
            (std::mem::replace(&mut self.connection, TransportState::Closed), self.address.clone());
        self.connection = TransportState::Opening(Box::pin(async move {
            previous.close(true).await;
            Transport::open(address).await
        }));
    }

    /// Lets the last bytes out, and closes the port.
    pub async fn close(self) {
        self.connection.close(false).await;
    }
}

impl TransportState {
    async fn close(self, discard: bool) {
        match self {
            TransportState::Open(transport) => transport.close(discard).await,
            TransportState::Closing(closing) => closing.await,
            TransportState::Closed | TransportState::Opening(_) => {}
        }
    }
}
