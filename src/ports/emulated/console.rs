//! The line commands that break emulated slides, mend them, and tell the truth about them.

use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, bail, ensure};
use firmware_protocol::emulator::{Fault, Incident};
use serde_json::{Value, json};

use super::{EmulatedSlide, Rack};

pub const HELP: &str = "\
Standard input takes commands of the form `VERB USER [NUMBER]`, where USER may be `all`. Each is
answered by a line of JSON with the truth about those slides, or with an `error`.

  truth                 change nothing
  heal, replug          end every fault on that port
  align                 push the carriage to where its controller thinks it is
  unplug, power-cut     the port disappears; a power cut also resets the controller
  occupy                another program takes the port
  silence, mute         no bytes get through; no replies get through
  noise [SHARE]         drop or corrupt this share of the bytes (0.01)
  delay [MS]            bytes come late (200)
  split, chatter        bytes come in pieces; lines come unasked
  reset [BOOT_MS]       the controller restarts and loses its position (25)
  quiet-reset [BOOT_MS] the same without a banner
  limit, alarm, hold    a limit switch closes; an alarm; a feed hold
  broken-switch         homing fails
  freeze, end-short     moves never end; moves end half way
  stray [MM]            the next move's target is off by this much (20)
  stall                 the first motor ignores its steps
  modes                 another program leaves inch, relative and offset modes on
  random [SEED]         any of the faults above but a stall
  hold-input, door      Grbl: the hold button is kept down; the safety door is open
  emergency-stop        the emergency stop is pressed
  knob [MM], push [MM]  Zaber: a knob is turned; a carriage is forced out of position (1)
  disable-driver        Zaber: another program disables a motor's driver

`quit` ends the emulators, and so does a signal. The end of the input does not.";

#[derive(Clone, Copy)]
enum ConsoleCommand {
    Look,
    Heal,
    Align,
    Inject(Fault),
    Provoke(Incident),
}

fn parse_action(verb: &str, number: Option<f64>) -> anyhow::Result<ConsoleCommand> {
    let time = |default_ms: f64| Duration::from_secs_f64(number.unwrap_or(default_ms).clamp(0.0, 3.6e6) / 1e3);
    Ok(ConsoleCommand::Inject(match verb {
        "truth" => return Ok(ConsoleCommand::Look),
        "heal" | "replug" => return Ok(ConsoleCommand::Heal),
        "align" => return Ok(ConsoleCommand::Align),
        "hold-input" => return Ok(ConsoleCommand::Provoke(Incident::HoldInput)),
        "door" => return Ok(ConsoleCommand::Provoke(Incident::Door)),
        "emergency-stop" => return Ok(ConsoleCommand::Provoke(Incident::EmergencyStop)),
        "knob" => return Ok(ConsoleCommand::Provoke(Incident::Knob(number.unwrap_or(1.0)))),
        "push" => return Ok(ConsoleCommand::Provoke(Incident::Push(number.unwrap_or(1.0)))),
        "disable-driver" => return Ok(ConsoleCommand::Provoke(Incident::DisableDriver)),
        "unplug" | "power-cut" => Fault::Unplug { power_cut: verb == "power-cut" },
        "occupy" => Fault::Occupy,
        "silence" => Fault::Silence,
        "mute" => Fault::Mute,
        "noise" => Fault::Noise(number.unwrap_or(0.01)),
        "delay" => Fault::Delay(time(200.0)),
        "split" => Fault::Split,
        "chatter" => Fault::Chatter,
        "reset" | "quiet-reset" => Fault::Reset { banner: verb == "reset", boot: time(25.0) },
        "limit" => Fault::Limit,
        "alarm" => Fault::Alarm,
        "hold" => Fault::Hold,
        "broken-switch" => Fault::BrokenSwitch,
        "freeze" => Fault::Freeze,
        "end-short" => Fault::EndShort,
        "stray" => Fault::Stray(number.unwrap_or(20.0)),
        "stall" => Fault::Stall,
        "modes" => Fault::LeftoverModes,
        "random" => Fault::random(number.unwrap_or(0.0) as u64),
        _ => bail!("{verb:?} is no command: see `movant emulate --help`"),
    }))
}

impl Rack {
    /// Carries out one command. Must not be called on an async runtime.
    pub fn obey(&self, line: &str) -> Value {
        self.try_obey(line).unwrap_or_else(|error| json!({"error": format!("{error:#}")}))
    }

    fn try_obey(&self, line: &str) -> anyhow::Result<Value> {
        let words: Vec<_> = line.split_whitespace().collect();
        let (verb, user, number) = match words[..] {
            [verb, user] => (verb, user, None),
            [verb, user, number] => {
                let value = number.parse::<f64>().ok().filter(|value| value.is_finite());
                (verb, user, Some(value.with_context(|| format!("{number:?} is not a number"))?))
            }
            _ => bail!("write VERB USER [NUMBER], as in `unplug ue1` or `truth all`"),
        };
        let action = parse_action(verb, number)?;
        let chosen = self.slides.iter().filter(|slide| user == "all" || slide.config.user == user);
        let slides = chosen.map(|slide| self.act(slide, action)).collect::<anyhow::Result<Vec<_>>>()?;
        ensure!(!slides.is_empty(), "there is no user {user:?}: name one from ue1 to ue{}, or all", self.slides.len());
        Ok(json!({"slides": slides}))
    }

    fn act(&self, slide: &EmulatedSlide, action: ConsoleCommand) -> anyhow::Result<Value> {
        let truth = self.visit(slide, move |bench, now, seat| {
            match action {
                ConsoleCommand::Look => {}
                ConsoleCommand::Heal => bench.heal(now),
                ConsoleCommand::Align => bench.align(now, seat),
                ConsoleCommand::Inject(fault) => bench.inject(now, seat, fault),
                ConsoleCommand::Provoke(incident) => bench.provoke(now, seat, incident),
            }
            bench.truth(now, seat)
        })?;
        let unix_us =
            |time: Option<Duration>| Some((self.started + time?).duration_since(UNIX_EPOCH).ok()?.as_micros() as u64);
        Ok(json!({
            "user": slide.config.user,
            "position_mm": slide.spec.to_user(truth.position_mm),
            "counted_mm": slide.spec.to_user(truth.counted_mm),
            "moving": truth.moving,
            "slipped": truth.slipped,
            "moves": truth.moves,
            "blind_moves": truth.blind_moves,
            "homings": truth.homings,
            "settings_written": truth.settings_written,
            "move_received_us": unix_us(truth.move_received),
            "stop_received_us": unix_us(truth.stop_received),
            "first_stop_received_us": unix_us(truth.first_stop_received),
            "came_to_rest_us": unix_us(truth.came_to_rest),
        }))
    }
}
