//! Every export of `movant-firmware-protocol` 0.1.0, with its type. This is never run: it only has to compile.

use std::fmt::Debug;
use std::fmt::Display;
use std::hash::Hash;
use std::time::Duration;

use firmware_protocol::emulator::{Bench, Dialect, Fault, Incident, Quirks, Setup, Socket, Truth};
use firmware_protocol::sim::{Rig, Violation};
use firmware_protocol::{
    Command, Driver, Event, Finding, Homing, Identity, Memory, Port, Requirements, Severity, Spec, State, Status,
    ZaberAxis, ZaberSlide,
};

use super::{any, is};

fn bench_type() {
    implements!(Bench: Send);
    let _: fn(&Port, &Setup) -> Bench = Bench::new;
    let _: fn(&Port, &Setup, &Quirks) -> Bench = Bench::with_quirks;
    let _: fn(&Bench) -> Socket = Bench::socket;
    let _: fn(&mut Bench, Duration) = Bench::connect;
    let _: fn(&mut Bench, Duration) = Bench::disconnect;
    let _: fn(&mut Bench, Duration, &[u8]) = Bench::send;
    let _: fn(&mut Bench) -> &mut Vec<u8> = Bench::output;
    let _: fn(&Bench) -> Duration = Bench::next_event;
    let _: fn(&mut Bench, Duration) = Bench::advance;
    let _: fn(&mut Bench, Duration, usize, Fault) = Bench::inject;
    let _: fn(&mut Bench, Duration, usize, Incident) = Bench::provoke;
    let _: fn(&mut Bench, Duration) = Bench::heal;
    let _: fn(&mut Bench, Duration, usize) = Bench::align;
    let _: fn(&Bench, Duration, usize) -> Truth = Bench::truth;
}

fn socket_type(value: Socket) {
    implements!(Socket: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
    match value {
        Socket::Free => {}
        Socket::Unplugged => {}
        Socket::Occupied => {}
    }
}

fn truth_type() {
    implements!(Truth: Clone + Copy + Debug + Default + PartialEq + Send + Sync);
    let _ = Truth {
        position_mm: any::<[f64; 3]>(),
        counted_mm: any::<[f64; 3]>(),
        moving: any::<bool>(),
        slipped: any::<bool>(),
        moves: any::<u64>(),
        blind_moves: any::<u64>(),
        homings: any::<u64>(),
        settings_written: any::<u64>(),
        move_received: any::<Option<Duration>>(),
        stop_received: any::<Option<Duration>>(),
        first_stop_received: any::<Option<Duration>>(),
        came_to_rest: any::<Option<Duration>>(),
    };
}

fn fault_type(value: Fault) {
    implements!(Fault: Clone + Copy + Debug + PartialEq + Send + Sync);
    match value {
        Fault::Unplug { power_cut } => is::<(bool,)>((power_cut,)),
        Fault::Occupy => {}
        Fault::Silence => {}
        Fault::Mute => {}
        Fault::Noise(field_0) => is::<f64>(field_0),
        Fault::Delay(field_0) => is::<Duration>(field_0),
        Fault::Split => {}
        Fault::Chatter => {}
        Fault::Reset { banner, boot } => is::<(bool, Duration)>((banner, boot)),
        Fault::Limit => {}
        Fault::Alarm => {}
        Fault::BrokenSwitch => {}
        Fault::Hold => {}
        Fault::Freeze => {}
        Fault::EndShort => {}
        Fault::Stray(field_0) => is::<f64>(field_0),
        Fault::Stall => {}
        Fault::LeftoverModes => {}
    }
    let _: fn(u64) -> Fault = Fault::random;
}

fn incident_type(value: Incident) {
    implements!(Incident: Clone + Copy + Debug + PartialEq + Send + Sync);
    match value {
        Incident::HoldInput => {}
        Incident::Door => {}
        Incident::EmergencyStop => {}
        Incident::Knob(field_0) => is::<f64>(field_0),
        Incident::Push(field_0) => is::<f64>(field_0),
        Incident::DisableDriver => {}
        _ => {}
    }
    let _: fn(u64) -> Incident = Incident::random;
}

fn quirks_type(value: Quirks) {
    implements!(Quirks: Clone + Debug + Default + PartialEq + Send + Sync);
    let _: &Option<String> = &value.axis_order;
    let _: &[bool; 3] = &value.unhomed;
    let _: &[bool; 3] = &value.stuck_switches;
    let _: &String = &value.label;
    let _: &Option<f64> = &value.home_mm;
    let _: &[bool; 3] = &value.unguarded;
    let _: &Option<String> = &value.start_message;
    let _: &bool = &value.invalid_configuration;
    let _: &Option<u32> = &value.resolution;
    let _: &Option<f64> = &value.approach_speed_mm_s;
    let _: &bool = &value.lockstep;
    let _: &u32 = &value.serial_numbers_from;
}

fn setup_type() {
    implements!(Setup: Clone + Debug + Default + PartialEq + Send + Sync);
    let _ = Setup {
        dialect: any::<Dialect>(),
        settings: any::<Vec<(u16, f64)>>(),
        old_firmware: any::<bool>(),
        boot_on_open: any::<Option<Duration>>(),
        latency: any::<Duration>(),
        seed: any::<u64>(),
    };
}

fn dialect_type(value: Dialect) {
    implements!(Dialect: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
    match value {
        Dialect::Grbl => {}
        Dialect::GrblHal => {}
        Dialect::FluidNc => {}
    }
}

fn violation_type(value: Violation) {
    implements!(Violation: Clone + Debug + PartialEq + Send + Sync);
    match value {
        Violation::TargetOutsideTravel(field_0) => is::<String>(field_0),
        Violation::BlindMove(field_0) => is::<usize>(field_0),
        Violation::MotionWhileStopped(field_0) => is::<String>(field_0),
        Violation::ForbiddenLine(field_0) => is::<String>(field_0),
        Violation::FalsePosition { slide, reported_mm, true_mm } => {
            is::<(usize, [f64; 3], [f64; 3])>((slide, reported_mm, true_mm))
        }
        Violation::FalseSuccess(field_0, field_1) => {
            is::<usize>(field_0);
            is::<Status>(field_1);
        }
        Violation::Malformed(field_0, field_1) => {
            is::<usize>(field_0);
            is::<Status>(field_1);
        }
    }
}

fn rig_type() {
    implements!(Rig: Send);
    let _: fn(u64) -> Rig = Rig::random;
    let _: fn(Port, &Setup) -> Rig = Rig::new;
    let _: fn(Port, &Port, &Setup) -> Rig = Rig::mismatched;
    let _: fn(Port, &Port, &Setup, &Quirks) -> Rig = Rig::with_quirks;
    let _: fn(Rig, &[Requirements]) -> Rig = Rig::requiring;
    let _: fn(&Rig) -> &[Spec] = Rig::specs;
    let _: fn(&Rig) -> Duration = Rig::now;
    let _: fn(&Rig) -> Duration = Rig::next_event_time;
    let _: fn(&mut Rig, Duration) -> Option<(usize, Status)> = Rig::advance;
    let _: fn(&mut Rig, usize, u64, Command) = Rig::command;
    let _: fn(&mut Rig, bool) = Rig::allow_unasked_homing;
    let _: fn(&mut Rig, usize, Fault) = Rig::inject;
    let _: fn(&mut Rig, usize, Incident) = Rig::provoke;
    let _: fn(&mut Rig) = Rig::heal;
    let _: fn(&mut Rig, &[u8]) = Rig::forge_reply;
    let _: fn(&mut Rig, &[u8]) = Rig::forge_command;
    let _: fn(&mut Rig) = Rig::restart_host;
    let _: fn(&mut Rig) = Rig::restart_host_stopped;
    let _: fn(&Rig, usize) -> Truth = Rig::truth;
    let _: fn(&Rig, usize) -> [f64; 3] = Rig::true_position_mm;
    let _: fn(&Rig, usize) -> &Status = Rig::status;
    let _: fn(&Rig) -> &[(usize, Finding)] = Rig::findings;
    let _: fn(&Rig) -> &[(Duration, Violation)] = Rig::violations;
    let _: fn(&mut Rig) = Rig::record;
    let _: fn(&Rig) -> &str = Rig::trace;
}

fn driver_type() {
    implements!(Driver: Send);
    let _: fn(&Port, &[Memory], Duration) -> Driver = Driver::new;
    let _: fn(&Port, Duration) -> Driver = Driver::passive;
    let _: fn(Driver, &[Requirements]) -> Driver = Driver::requiring;
    let _: fn(&mut Driver, Duration) = Driver::opened;
    let _: fn(&mut Driver, Duration, bool, &str) = Driver::closed;
    let _: fn(&mut Driver, Duration, &[u8]) = Driver::receive;
    let _: fn(&mut Driver, Duration, usize, u64, Command) = Driver::command;
    let _: fn(&mut Driver, Duration, bool) = Driver::allow_unasked_homing;
    let _: fn(&mut Driver, Duration, usize) = Driver::remembered;
    let _: fn(&mut Driver, Duration) = Driver::tick;
    let _: fn(&Driver) -> Duration = Driver::deadline;
    let _: fn(&mut Driver) -> &mut Vec<u8> = Driver::output;
    let _: fn(&mut Driver) -> Option<Event> = Driver::next_event;
}

fn event_type(value: Event) {
    implements!(Event: Clone + Debug + PartialEq + Send + Sync);
    match value {
        Event::Open => {}
        Event::Status(field_0, field_1) => {
            is::<usize>(field_0);
            is::<Status>(field_1);
        }
        Event::Surveyed(field_0, field_1) => {
            is::<usize>(field_0);
            is::<Vec<Finding>>(field_1);
        }
        Event::Warning(field_0, field_1) => {
            is::<usize>(field_0);
            is::<Finding>(field_1);
        }
        Event::Remember(field_0, field_1) => {
            is::<usize>(field_0);
            is::<Memory>(field_1);
        }
        Event::MoveStarted(field_0) => is::<usize>(field_0),
    }
}

fn memory_type(value: Memory) {
    implements!(Memory: Clone + Copy + Debug + Default + PartialEq + Send + Sync);
    match value {
        Memory::Blank => {}
        Memory::At(field_0) => is::<[f64; 3]>(field_0),
        Memory::Roaming => {}
        Memory::Lost => {}
        Memory::Waiting(field_0) => is::<State>(field_0),
    }
}

fn finding_type() {
    implements!(Finding: Clone + Debug + PartialEq + Send + Sync);
    let _ = Finding { severity: any::<Severity>(), event: any::<&'static str>(), message: any::<String>() };
}

fn identity_type(value: Identity) {
    implements!(Identity: Clone + Debug + Display + Eq + PartialEq + Send + Sync);
    match value {
        Identity::Label(field_0) => is::<String>(field_0),
        Identity::SerialNumbers(field_0) => is::<Vec<u32>>(field_0),
        _ => {}
    }
}

fn requirements_type(value: Requirements) {
    implements!(Requirements: Clone + Debug + Default + PartialEq + Send + Sync);
    let _: &Option<Identity> = &value.identity;
    let _: &[u32; 3] = &value.resolutions;
    let _: &bool = &value.whole_travel;
    let _: u32 = Requirements::USUAL_RESOLUTION;
}

fn severity_type(value: Severity) {
    implements!(Severity: Clone + Copy + Debug + Eq + Ord + PartialEq + PartialOrd + Send + Sync);
    match value {
        Severity::Warning => {}
        Severity::Error => {}
        Severity::Fatal => {}
    }
}

fn port_type(value: Port) {
    implements!(Port: Clone + Debug + PartialEq + Send + Sync);
    match value {
        Port::Grbl(field_0) => is::<Spec>(field_0),
        Port::Zaber(field_0) => is::<Vec<ZaberSlide>>(field_0),
    }
    let _: fn(&Port) -> Vec<&Spec> = Port::specs;
}

fn command_type(value: Command) {
    implements!(Command: Clone + Copy + Debug + PartialEq + Send + Sync);
    match value {
        Command::MoveTo(field_0) => is::<[f64; 3]>(field_0),
        Command::Home => {}
        Command::Stop => {}
        Command::Resume => {}
    }
}

fn state_type(value: State) {
    implements!(State: Clone + Copy + Debug + Eq + Hash + PartialEq + Send + Sync);
    match value {
        State::Connecting => {}
        State::Homing => {}
        State::Ready => {}
        State::Moving => {}
        State::Unhomed => {}
        State::Disconnected => {}
        State::PortBusy => {}
        State::Silent => {}
        State::Limit => {}
        State::Alarm => {}
        State::HomingFailed => {}
        State::Hold => {}
        State::MoveFailed => {}
        State::Misconfigured => {}
    }
    let _: [State; 14] = State::ALL;
    let _: fn(State) -> &'static str = State::name;
    let _: fn(State) -> bool = State::is_usable;
    let _: fn(State) -> bool = State::is_fault;
}

fn status_type() {
    implements!(Status: Clone + Debug + Default + PartialEq + Send + Sync);
    let _ = Status {
        state: any::<State>(),
        position_mm: any::<Option<[f64; 3]>>(),
        finished: any::<u64>(),
        advice: any::<Option<String>>(),
    };
}

fn homing_type(value: Homing) {
    implements!(Homing: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
    match value {
        Homing::Auto => {}
        Homing::Manual => {}
        Homing::None => {}
    }
}

fn spec_type() {
    implements!(Spec: Clone + Debug + Default + PartialEq + Send + Sync);
    let _ = Spec {
        origin_mm: any::<[f64; 3]>(),
        min_mm: any::<[f64; 3]>(),
        max_mm: any::<[f64; 3]>(),
        axes: any::<[usize; 3]>(),
        reversed: any::<[bool; 3]>(),
        speed_mm_s: any::<f64>(),
        homing: any::<Homing>(),
        homing_timeout: any::<Option<Duration>>(),
        settle: any::<Duration>(),
        backlash_mm: any::<f64>(),
    };
    let _: fn(&Spec, [f64; 3]) -> [f64; 3] = Spec::to_machine;
    let _: fn(&Spec, [f64; 3]) -> [f64; 3] = Spec::to_user;
}

fn zaber_axis_type() {
    implements!(ZaberAxis: Clone + Copy + Debug + PartialEq + Send + Sync);
    let _ = ZaberAxis { device: any::<u8>(), axis: any::<u8>(), microstep_um: any::<f64>() };
}

fn zaber_slide_type() {
    implements!(ZaberSlide: Clone + Debug + PartialEq + Send + Sync);
    let _ = ZaberSlide { spec: any::<Spec>(), axes: any::<[Option<ZaberAxis>; 3]>() };
}
