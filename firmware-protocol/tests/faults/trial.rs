//! What the tests do with a rig.

use super::*;

/// A machine and its host's configuration, judged as the daemon judges them.
pub struct Testbench {
    pub port: Port,
    /// The slide that the machine was built for.
    pub built_for: Port,
    pub setup: Setup,
    pub quirks: Quirks,
    pub requirements: Requirements,
}

impl Testbench {
    pub fn of(port: Port) -> Testbench {
        let mut requirements = Requirements::default();
        requirements.whole_travel = true;
        let setup = Setup { latency: Duration::from_millis(1), ..Setup::default() };
        Testbench { built_for: port.clone(), port, setup, quirks: Quirks::default(), requirements }
    }

    pub fn grbl(dialect: Dialect, settings: &[(u16, f64)]) -> Testbench {
        let mut scene = Testbench::of(Port::Grbl(grbl_spec(Homing::Auto)));
        (scene.setup.dialect, scene.setup.settings) = (dialect, settings.to_vec());
        scene
    }

    pub fn zaber() -> Testbench {
        Testbench::of(Port::Zaber(vec![zaber_slide([1, 2, 3])]))
    }

    /// Changes the configuration, and not the machine.
    pub fn configured(mut self, change: impl FnOnce(&mut Spec)) -> Testbench {
        change(match &mut self.port {
            Port::Grbl(spec) => spec,
            Port::Zaber(slides) => &mut slides[0].spec,
        });
        self
    }

    /// Changes the configuration, and the machine to suit.
    pub fn built(self, change: impl FnOnce(&mut Spec)) -> Testbench {
        let scene = self.configured(change);
        Testbench { built_for: scene.port.clone(), ..scene }
    }

    pub fn with(mut self, change: impl FnOnce(&mut Quirks)) -> Testbench {
        change(&mut self.quirks);
        self
    }

    pub fn start(self) -> Trial {
        Trial::of(
            Rig::with_quirks(self.port, &self.built_for, &self.setup, &self.quirks).requiring(&[self.requirements]),
        )
    }

    #[track_caller]
    pub fn ready(self) -> Trial {
        let mut trial = self.start();
        trial.becomes(State::Ready);
        trial
    }
}

/// Slide 0 of a rig.
pub struct Trial {
    pub rig: Rig,
    pub id: u64,
}

impl Trial {
    pub fn of(mut rig: Rig) -> Trial {
        rig.record();
        Trial { rig, id: 0 }
    }

    pub fn ready(port: Port, setup: &Setup) -> Trial {
        let mut trial = Trial::of(Rig::new(port, setup));
        trial.becomes(State::Ready);
        trial
    }

    pub fn grbl(homing: Homing, settings: &[(u16, f64)]) -> Trial {
        let setup = Setup { settings: settings.to_vec(), latency: Duration::from_millis(1), ..Setup::default() };
        Trial::ready(Port::Grbl(grbl_spec(homing)), &setup)
    }

    /// A ready slide of each protocol and dialect, with `change` made to its geometry.
    pub fn all_with(change: impl Fn(&mut Spec)) -> Vec<Trial> {
        let (mut spec, mut slide) = (grbl_spec(Homing::Auto), zaber_slide([1, 2, 3]));
        change(&mut spec);
        change(&mut slide.spec);
        let dialects = [Dialect::Grbl, Dialect::GrblHal, Dialect::FluidNc];
        let grbl =
            dialects.map(|dialect| Trial::ready(Port::Grbl(spec.clone()), &Setup { dialect, ..Setup::default() }));
        let zaber = [false, true].map(|old_firmware| {
            Trial::ready(Port::Zaber(vec![slide.clone()]), &Setup { old_firmware, ..Setup::default() })
        });
        grbl.into_iter().chain(zaber).collect()
    }

    pub fn all() -> Vec<Trial> {
        Trial::all_with(|_| {})
    }

    pub fn status(&self) -> &Status {
        self.rig.status(0)
    }

    pub fn send(&mut self, command: Command) {
        self.id += 1;
        self.rig.command(0, self.id, command);
    }

    pub fn wait_ms(&mut self, ms: u64) {
        let until = self.rig.now() + Duration::from_millis(ms);
        while self.rig.advance(until).is_some() {}
    }

    #[track_caller]
    pub fn until(&mut self, done: impl Fn(&Status) -> bool) -> Status {
        let limit = self.rig.now() + Duration::from_secs(30);
        while let Some((slide, status)) = self.rig.advance(limit) {
            if slide == 0 && done(&status) {
                return status;
            }
        }
        assert!(done(self.status()), "stuck at {:?}", self.status());
        self.status().clone()
    }

    #[track_caller]
    pub fn becomes(&mut self, state: State) -> Status {
        self.until(|status| status.state == state)
    }

    #[track_caller]
    pub fn finish(&mut self) -> Status {
        let id = self.id;
        self.until(|status| status.finished == id)
    }

    #[track_caller]
    pub fn reach(&mut self, target: [f64; 3]) {
        self.send(Command::MoveTo(target));
        let status = self.finish();
        assert_eq!((status.state, status.position_mm), (State::Ready, Some(target)));
        assert_eq!(self.rig.true_position_mm(0), target);
    }

    pub fn set_off(&mut self) {
        self.send(Command::MoveTo(FAR));
        self.wait_ms(100);
        assert!(self.rig.truth(0).moving);
    }

    pub fn restart_host(&mut self) {
        self.rig.restart_host();
        self.id = 0;
    }

    /// Nothing moves, whatever is asked, until the operator homes the slide.
    #[track_caller]
    pub fn needs_homing(&mut self, state: State) {
        self.becomes(state);
        let before = self.rig.truth(0);
        self.wait_ms(20_000);
        self.send(Command::MoveTo(BACK));
        let status = self.finish();
        assert_eq!((status.state, status.position_mm), (state, None));
        assert!(status.advice.is_some_and(|advice| advice.contains("`movant home {user}`")));
        assert_eq!((self.rig.truth(0).moves, self.rig.truth(0).homings), (before.moves, before.homings));
        self.send(Command::Home);
        assert_eq!(self.finish().state, State::Ready);
        self.reach(BACK);
    }

    /// The slide is in `state` for a cause that has these words, and nothing moves it from there.
    #[track_caller]
    pub fn is_refused(&mut self, state: State, words: &[&str]) {
        let advice = self.becomes(state).advice.expect("a fault has advice");
        assert!(words.iter().all(|word| advice.contains(word)), "{advice}");
        self.wait_ms(200);
        let before = self.rig.truth(0);
        self.send(Command::MoveTo(BACK));
        self.wait_ms(30_000);
        let after = self.rig.truth(0);
        assert_eq!((after.moves, after.homings, after.position_mm), (before.moves, before.homings, before.position_mm));
        assert_eq!((self.status().state, self.status().finished), (state, self.id));
    }

    /// The messages of the findings with this event.
    pub fn said(&self, event: &str) -> Vec<&str> {
        let findings = self.rig.findings().iter().filter(|(_, finding)| finding.event == event);
        findings.map(|(_, finding)| finding.message.as_str()).collect()
    }

    pub fn has_finding(&self, event: &str, severity: Severity) -> bool {
        self.rig.findings().iter().any(|(_, finding)| (finding.event, finding.severity) == (event, severity))
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        if std::thread::panicking() {
            print!("{}", self.rig.trace());
        } else {
            assert_eq!(self.rig.violations(), []);
            assert_eq!(self.rig.truth(0).settings_written, 0);
        }
    }
}
