//! One client's connection, from its first byte to its last reply.

use std::sync::Arc;
use std::time::Duration;

use message::{Body, Code, Frame, Framer, Refusal, Refused, Reply, Request, Seq};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{Notify, SemaphorePermit};
use tokio::time::{Instant, timeout, timeout_at};

use super::allowance::MessageRate;
use super::{Outbox, Server};
use crate::control::{Event, SHUTTING_DOWN};

/// For the TLS handshake, and again for `auth`.
const TIME_TO_ENTER: Duration = Duration::from_secs(10);
/// How long a connection that has been turned away is still heard, in case it says `stop`.
const TIME_TO_LEAVE: Duration = Duration::from_secs(2);
/// How long a connection that is being closed gets for its last reply.
const LAST_WORDS: Duration = Duration::from_millis(200);
/// How long an unfinished message may go without a byte: after a whole line, and within one.
const STALL: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(30)];
/// All that a connection without a seat may buffer.
const UNSEATED_BYTES: usize = 4 << 10;
/// Parsing more than this would hold up other connections, so it is done on another thread.
const LARGE_BYTES: usize = 64 << 10;

pub async fn serve(server: Arc<Server>, stream: TcpStream, eviction: Arc<Notify>) {
    let Some(tls) = &server.gate.tls else {
        return converse(&server, stream, eviction).await;
    };
    let seat = server.seats.try_acquire().ok().filter(|_| !server.gate.needs_token());
    let stream = tokio::select! {
        stream = timeout(TIME_TO_ENTER, tls.accept(stream)) => stream,
        () = eviction.notified() => return,
    };
    drop(seat);
    match stream {
        Ok(Ok(stream)) => converse(&server, stream, eviction).await,
        _ => {
            let refusal = Refusal::new(Code::Unauthorized, "a TLS handshake failed: clients must connect with TLS");
            server.observer.tell(Event::Refused { seq: None, refusal });
        }
    }
}

async fn converse(server: &Server, stream: impl AsyncRead + AsyncWrite, eviction: Arc<Notify>) {
    let (mut reader, writer) = tokio::io::split(stream);
    let (outbox, deliveries) = Outbox::new();
    let mut connection = Connection {
        server,
        outbox,
        seating: Seating::Stranger,
        deadline: Instant::now() + TIME_TO_ENTER,
        eviction: Some(eviction),
        seat: None,
        rate: MessageRate::new(server.limits.messages_per_s, Instant::now().into_std()),
        is_unreadable: false,
    };
    if !server.gate.needs_token() {
        connection.take_seat(None);
    }
    let mut writing = std::pin::pin!(deliveries.write_to(writer));
    let mut is_written = false;
    {
        let mut reading = std::pin::pin!(connection.read(&mut reader));
        loop {
            tokio::select! {
                () = &mut reading => break,
                () = &mut writing, if !is_written => is_written = true,
            }
        }
    }
    // A client that has closed only its sending half, as `nc` does, still gets what it is owed.
    let Connection { outbox, seat, eviction, is_unreadable, .. } = connection;
    outbox.hang_up();
    drop(outbox);
    let parting = async {
        if !is_written {
            writing.await;
        }
        // Closing with bytes unread would reset the connection, and could lose the last reply.
        let _ = timeout(LAST_WORDS, tokio::io::copy(&mut reader, &mut tokio::io::sink())).await;
    };
    if seat.is_some() && !is_unreadable {
        parting.await;
    } else {
        let _ = timeout(LAST_WORDS, parting).await;
    }
    drop(eviction);
}

#[derive(Clone, Copy, PartialEq)]
enum Seating {
    /// It has not given the token yet.
    Stranger,
    /// It has a seat, which is one of the `limits.connections` that may make requests.
    Seated,
    /// It is trusted, but no seat was free, or it does not read its replies. Only its `stop` counts.
    Leaving,
}

struct Connection<'a> {
    server: &'a Server,
    outbox: Arc<Outbox>,
    seating: Seating,
    /// When a connection that is not seated is closed.
    deadline: Instant,
    eviction: Option<Arc<Notify>>,
    seat: Option<SemaphorePermit<'a>>,
    rate: MessageRate,
    /// The framer has given up, so not even a `stop` would be heard.
    is_unreadable: bool,
}

struct Close;

impl Connection<'_> {
    async fn read(&mut self, reader: &mut (impl AsyncRead + Unpin)) {
        let (mut framer, mut chunk) = (Framer::default(), vec![0; 16 << 10]);
        let mut share = self.server.buffers.share();
        while !framer.has_ended() {
            let frames = match self.next_bytes(reader, &mut chunk, &framer).await {
                Ok(Some(0)) => framer.finish(),
                Ok(Some(count)) => framer.push(&chunk[..count]),
                Ok(None) if framer.is_unfinished() => {
                    self.is_unreadable = true;
                    framer.finish()
                }
                Ok(None) => continue,
                Err(Close) => return,
            };
            if frames.contains(&Frame::Foreign) {
                // Nothing is sent back, because a browser could show any answer as an HTTP/0.9 page.
                let refusal = Refusal::invalid("closed a connection that spoke HTTP or TLS to the control port");
                return self.server.observer.tell(Event::Refused { seq: None, refusal });
            }
            for frame in frames {
                if self.take(frame).await.is_err() {
                    return;
                }
            }
            let excess = if self.seating != Seating::Seated && framer.buffered() > UNSEATED_BYTES {
                Some(self.turn_away())
            } else {
                let fits = share.resize(framer.buffered());
                (!fits).then(|| busy("too many large messages are arriving at once: send this again"))
            };
            if let Some(frame) = excess.and_then(|refusal| framer.refuse(refusal))
                && self.take(frame).await.is_err()
            {
                return;
            }
            tokio::task::yield_now().await;
        }
    }

    /// None if nothing has come for a while.
    async fn next_bytes(
        &mut self,
        reader: &mut (impl AsyncRead + Unpin),
        chunk: &mut [u8],
        framer: &Framer,
    ) -> Result<Option<usize>, Close> {
        if self.seating == Seating::Seated && self.outbox.is_cut_off() {
            self.leave();
        }
        if self.seating == Seating::Seated {
            let stall = STALL[usize::from(framer.is_mid_line() || !framer.is_unfinished())];
            return timeout(stall, reader.read(chunk)).await.ok().transpose().map_err(|_| Close);
        }
        if Instant::now() >= self.deadline {
            return Err(Close);
        }
        let evicted = async {
            match &self.eviction {
                Some(eviction) => eviction.notified().await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            count = timeout_at(self.deadline, reader.read(chunk)) => count.ok().and_then(Result::ok).map(Some).ok_or(Close),
            () = evicted => Err(Close),
        }
    }

    async fn take(&mut self, mut frame: Frame) -> Result<(), Close> {
        if let Frame::Lost { refusal, .. } = &mut frame {
            refusal.message += ". There is no telling where the next message begins, so this connection is closed";
            self.is_unreadable = true;
        }
        let parsed = if matches!(&frame, Frame::Message(text) if text.len() > LARGE_BYTES) {
            let _turn = self.server.large_parse.acquire().await;
            tokio::task::spawn_blocking(|| message::parse(frame)).await.map_err(|_| Close)?
        } else {
            message::parse(frame)
        };
        let Some((seq, request)) = self.take_parsed(parsed)? else { return Ok(()) };
        if !self.server.inbox.send(self.outbox.clone(), seq, request).await {
            self.refuse(seq, Refusal::new(Code::Stopped, SHUTTING_DOWN));
        }
        Ok(())
    }

    /// Gives the request if it is one for the control loop, and answers it if not.
    fn take_parsed(&mut self, parsed: Result<(Seq, Request), Refused>) -> Result<Option<(Seq, Request)>, Close> {
        let is_in_rate = self.rate.allows(Instant::now().into_std());
        let (seq, refusal) = match (self.seating, parsed) {
            (_, Ok((seq, Request::Auth { token }))) => {
                return self.authenticate(seq, &token).map(|()| None);
            }
            (Seating::Seated | Seating::Leaving, Ok((seq, Request::Stop))) => {
                return Ok(Some((seq, Request::Stop)));
            }
            (Seating::Seated, Ok(request)) if is_in_rate => return Ok(Some(request)),
            (Seating::Seated, Err(Refused { seq, refusal })) => (seq, refusal),
            (_, Ok((seq, _)) | Err(Refused { seq, .. })) => (seq, self.turn_away()),
        };
        self.refuse(seq, refusal);
        Ok(None)
    }

    fn turn_away(&self) -> Refusal {
        let limits = &self.server.limits;
        match self.seating {
            Seating::Stranger => Refusal::new(
                Code::Unauthorized,
                r#"this daemon needs a token: first send {"type": "auth", "token": "…"}"#,
            ),
            Seating::Seated => busy(format!(
                "over the limit of {} messages a second: slow down, or raise limits.messages_per_s",
                limits.messages_per_s
            )),
            Seating::Leaving => busy(format!(
                "over the limit of {} connections: close one, or raise limits.connections",
                limits.connections
            )),
        }
    }

    fn authenticate(&mut self, seq: Seq, token: &str) -> Result<(), Close> {
        if !self.server.gate.admits(token) {
            self.refuse(seq, Refusal::new(Code::Unauthorized, "token is wrong: send the one in access.token_file"));
            return Err(Close);
        }
        match self.seating {
            Seating::Stranger => self.take_seat(seq),
            Seating::Leaving => self.refuse(seq, self.turn_away()),
            Seating::Seated => {}
        }
        if self.seating == Seating::Seated {
            self.outbox.send(Reply::new(seq, Body::Authenticated));
        }
        Ok(())
    }

    fn take_seat(&mut self, seq: Seq) {
        self.seat = self.server.seats.try_acquire().ok();
        if self.seat.is_some() {
            (self.seating, self.eviction) = (Seating::Seated, None);
        } else {
            self.leave();
            self.refuse(seq, self.turn_away());
        }
    }

    fn leave(&mut self) {
        (self.seating, self.deadline) = (Seating::Leaving, Instant::now() + TIME_TO_LEAVE);
    }

    fn refuse(&self, seq: Seq, refusal: Refusal) {
        if !self.outbox.is_cut_off() {
            self.outbox.send(Reply::error(seq, refusal.clone()));
            self.server.observer.tell(Event::Refused { seq, refusal });
        }
    }
}

fn busy(message: impl Into<String>) -> Refusal {
    Refusal::new(Code::Busy, message)
}
