//! Each race as a plain sequence of inputs. The slides here are only statuses that a test makes up.

mod array;
mod holds;
mod receipts;
mod refusals;
mod rounds;
mod scans;
mod surveys;

use std::sync::atomic::AtomicBool;

use message::{Frame, Placement, Reply, canonical};
use optimizer::channel::Point;
use optimizer::scenario::Scenario;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};

use super::*;
use crate::control::planning::CachedSolver;

struct Fixture {
    control: Control<u8>,
    solver: CachedSolver,
    now: Duration,
    job: Option<Job>,
    interrupt: bool,
    orders: [Option<(u64, Command)>; 3],
    finished: [u64; 3],
    allows_unasked_homing: bool,
    /// The write of the stop latch that is out, if `disk_is_slow`.
    writing: Option<bool>,
    disk_is_slow: bool,
    /// Who sends the next message.
    client: u8,
    replies: Vec<Reply>,
    events: Vec<Event>,
}

fn fri(seq: u64) -> Value {
    let scenario = Scenario { users: 3, n1: 2, n2: 2, ..Scenario::default() };
    canonical(&scenario.draw(&mut Xoshiro256PlusPlus::seed_from_u64(seq)), Some(seq))
}

impl Fixture {
    fn starting() -> Fixture {
        let slide = |n| {
            format!(
                "[[slide]]\nuser = 'ue{n}'\nprotocol = 'grbl'\nport = '/dev/slide{n}'\norigin_mm = [-15, -15, -15]\n\
                 min_mm = [-10, -10, -10]\nmax_mm = [10, 10, 10]\nspeed_mm_s = 20\nhoming = 'auto'\n"
            )
        };
        Fixture::of(&(1..=3).map(slide).collect::<String>())
    }

    /// `toml` has three slides.
    fn of(toml: &str) -> Fixture {
        let config = Config::parse(toml, []).unwrap();
        Fixture {
            solver: CachedSolver::new(config.solver.clone()),
            control: Control::new(Arc::new(config), false),
            now: Duration::ZERO,
            job: None,
            interrupt: false,
            orders: [None; 3],
            finished: [0; 3],
            allows_unasked_homing: true,
            writing: None,
            disk_is_slow: false,
            client: 0,
            replies: Vec::new(),
            events: Vec::new(),
        }
    }

    fn ready() -> Fixture {
        let mut fixture = Fixture::starting();
        (0..3).for_each(|slide| fixture.report(slide, State::Ready, Some([0.0; 3])));
        fixture
    }

    fn input(&mut self, input: Input<u8>) {
        for action in self.control.handle(self.now, input) {
            match action {
                Action::Command { slide, id, command } => self.orders[slide] = Some((id, command)),
                Action::Start(job) => {
                    assert!(self.job.replace(job).is_none(), "two jobs at once");
                    self.interrupt = false;
                }
                Action::Interrupt => self.interrupt = true,
                Action::Reply(_, reply) => self.replies.push(reply),
                Action::Tell(event, _) => self.events.push(event),
                Action::Subscribe(_) | Action::Recall(_) => {}
                Action::AllowUnaskedHoming(is_allowed) => self.allows_unasked_homing = is_allowed,
                Action::StoreStop(is_latched) => {
                    assert!(self.writing.replace(is_latched).is_none(), "two writes at once")
                }
            }
        }
        if self.writing.is_some() && !self.disk_is_slow {
            self.finish_write(Ok(()));
        }
    }

    fn finish_write(&mut self, outcome: Result<(), String>) {
        self.writing.take().unwrap();
        self.input(Input::StopStored(outcome));
    }

    fn reconfigure(&mut self, change: impl FnOnce(&mut Config)) {
        let mut config = Config::clone(&self.control.testbed.config);
        change(&mut config);
        self.input(Input::Reconfigure(Arc::new(config)));
    }

    fn send(&mut self, message: Value) {
        let (seq, request) = message::parse(Frame::Message(message.to_string().into())).unwrap();
        self.input(Input::Request { client: self.client, seq, request });
    }

    fn compute(&mut self) {
        while let Some(job) = self.job.take() {
            let outcome = job.run(&mut self.solver, &AtomicBool::new(self.interrupt));
            self.input(Input::Done(outcome));
        }
    }

    /// The slide ends whatever it was told in this state.
    fn report(&mut self, slide: usize, state: State, position_mm: Option<[f64; 3]>) {
        self.finished[slide] = self.orders[slide].take().map_or(self.finished[slide], |(id, _)| id);
        self.input(Input::Slide(slide, Status { state, position_mm, finished: self.finished[slide], advice: None }));
    }

    fn target_mm(&self, slide: usize) -> Option<[f64; 3]> {
        if let Some((_, Command::MoveTo(target))) = self.orders[slide] { Some(target) } else { None }
    }

    /// Every slide that is under way arrives, on a grid of tenths of a millimetre.
    fn arrive(&mut self) {
        self.compute();
        for slide in 0..3 {
            if let Some(target) = self.target_mm(slide) {
                self.report(slide, State::Ready, Some(target.map(|mm| (mm * 10.0).round() / 10.0)));
            }
        }
        self.compute();
    }

    /// The replies since the last call, such as `plan 1, settled 1`.
    fn heard(&mut self) -> String {
        let word = |reply: Reply| {
            let line = json!(reply);
            format!("{} {}", line["code"].as_str().or(line["type"].as_str()).unwrap(), line["seq"])
        };
        self.replies.drain(..).map(word).collect::<Vec<_>>().join(", ")
    }

    fn settled(&self) -> &Placement {
        self.control.updates.settled.as_ref().unwrap()
    }
}
