//! What one run leaves, the next must find, whatever has been renamed in between.

use firmware_protocol::State;

use super::*;
use crate::config::slide::{IdentityKey, PerDevice, Protocol};

const LIMIT: Memory = Memory::Waiting(State::Limit);
const ALARM: Memory = Memory::Waiting(State::Alarm);

struct Disk {
    path: PathBuf,
    _directory: tempfile::TempDir,
}

impl Disk {
    fn new() -> Disk {
        let directory = tempfile::tempdir().unwrap();
        Disk { path: directory.path().join("movant.state"), _directory: directory }
    }

    fn holding(text: &str) -> Disk {
        let disk = Disk::new();
        fs::write(&disk.path, text).unwrap();
        disk
    }

    fn open(&self, slides: &[SlideConfig]) -> StateFile {
        StateFile::open(&self.path, slides).unwrap()
    }

    /// What a daemon finds as it starts. Like a daemon, it then writes the file.
    fn start(&self, slides: &[SlideConfig]) -> Vec<Memory> {
        let file = self.open(slides);
        written(&file, Change::Nothing).unwrap();
        (0..slides.len()).map(|slide| file.recall(slide)).collect()
    }

    fn save(&self, slides: &[SlideConfig], slide: usize, memory: Memory) {
        written(&self.open(slides), Change::Memory(slide, memory)).unwrap();
    }
}

fn written(file: &StateFile, change: Change) -> Result<(), String> {
    let (sender, outcome) = mpsc::channel();
    file.change(change, move |outcome| sender.send(outcome).unwrap());
    outcome.recv().unwrap()
}

fn grbl(user: &str, port: &str) -> SlideConfig {
    SlideConfig::new(user, port)
}

fn zaber(user: &str, port: &str, devices: [u8; 3]) -> SlideConfig {
    let (devices, microstep_um) = (Some(devices.into()), Some(PerDevice::Shared(0.5)));
    SlideConfig { protocol: Protocol::Zaber, devices, microstep_um, ..SlideConfig::new(user, port) }
}

#[test]
fn a_memory_follows_its_user_or_its_port_into_the_next_run() {
    let mut disk = Disk::new();
    disk.path = disk.path.with_file_name("new/movant.state");
    for memory in [Memory::At([0.1, -2.0, 1e-3]), Memory::Roaming, LIMIT, Memory::Blank] {
        disk.save(&[grbl("ue1", "a")], 0, memory);
        assert_eq!(disk.open(&[grbl("ue1", "b")]).recall(0), memory);
        assert_eq!(disk.open(&[grbl("renamed", "a")]).recall(0), memory);
        assert_eq!(disk.open(&[grbl("other", "b")]).recall(0), Memory::Blank);
    }
}

#[test]
fn a_fault_stays_with_its_machine_when_users_swap_names() {
    for machines in [[grbl("ue1", "a"), grbl("ue2", "b")], [zaber("ue1", "a", [1, 2, 3]), zaber("ue2", "a", [4, 5, 6])]]
    {
        let (disk, mut swapped) = (Disk::new(), machines.clone());
        disk.save(&machines, 0, LIMIT);
        (swapped[0].user, swapped[1].user) = ("ue2".into(), "ue1".into());
        assert_eq!(disk.start(&swapped), [LIMIT, Memory::Blank]);
        swapped.reverse();
        assert_eq!(disk.start(&swapped), [Memory::Blank, LIMIT]);
    }
}

#[test]
fn a_fault_follows_its_identity_when_two_boards_swap_ports() {
    let labelled =
        |user, port, label: &str| SlideConfig { identity: Some(IdentityKey::Label(label.into())), ..grbl(user, port) };
    let disk = Disk::new();
    disk.save(&[labelled("ue1", "a", "left"), labelled("ue2", "b", "right")], 0, LIMIT);
    assert_eq!(disk.start(&[labelled("ue1", "a", "right"), labelled("ue2", "b", "left")]), [Memory::Blank, LIMIT]);
}

#[test]
fn a_fault_is_found_by_another_name_of_its_port_and_after_its_motors_are_regrouped() {
    let disk = Disk::new();
    let [device, link] = ["device", "link"].map(|name| disk.path.with_file_name(name).to_str().unwrap().to_owned());
    fs::write(&device, "").unwrap();
    std::os::unix::fs::symlink(&device, &link).unwrap();
    disk.save(&[zaber("ue1", &device, [1, 2, 3])], 0, ALARM);
    let regrouped = [zaber("a", &link, [1, 2, 4]), zaber("b", &link, [3, 5, 6]), zaber("c", &link, [7, 8, 9])];
    assert_eq!(disk.start(&regrouped), [ALARM, ALARM, Memory::Blank]);
    disk.save(&regrouped, 0, Memory::Blank);
    assert_eq!(disk.start(&regrouped), [Memory::Blank, ALARM, Memory::Blank]);
}

#[test]
fn a_fault_waits_for_a_machine_that_has_left_the_configuration() {
    let disk = Disk::new();
    disk.save(&[grbl("ue1", "a")], 0, LIMIT);
    assert_eq!(disk.start(&[grbl("ue1", "spare")]), [LIMIT]);
    disk.save(&[grbl("ue1", "spare")], 0, Memory::Blank);
    assert_eq!(disk.start(&[grbl("ue1", "spare")]), [Memory::Blank]);
    assert_eq!(disk.start(&[grbl("ue1", "spare"), grbl("ue2", "a")]), [Memory::Blank, LIMIT]);
}

#[test]
fn two_programs_do_not_erase_each_others_records() {
    let (disk, slides) = (Disk::new(), [grbl("ue1", "a"), grbl("ue2", "b")]);
    let (daemon, conformance) = (disk.open(&slides[..1]), disk.open(&slides));
    written(&daemon, Change::Stop(true)).unwrap();
    written(&conformance, Change::Memory(1, ALARM)).unwrap();
    written(&daemon, Change::Memory(0, LIMIT)).unwrap();
    assert!(disk.open(&slides).was_stopped());
    assert_eq!(disk.start(&slides), [LIMIT, ALARM]);
}

/// movant 0.1.0 wrote the fixture, on emulated slides.
#[test]
fn a_version_1_file_opens_whole_and_is_then_kept_by_machine() {
    let disk = Disk::holding(include_str!("version_1.json"));
    let (port, chain) = (|name| format!("/tmp/rig/{name}"), "/tmp/rig/chain");
    let mut slides: Vec<_> = ["ue1", "ue2", "ue3", "ue4"].map(|user| grbl(user, &port(user))).into();
    slides.extend([zaber("ue5", chain, [1, 2, 3]), zaber("ue6", chain, [4, 5, 6])]);
    let expected =
        [LIMIT, Memory::At([1.0, 2.0, -3.0]), Memory::Lost, Memory::Waiting(State::HomingFailed), Memory::Blank, ALARM];
    assert!(!disk.open(&slides).was_stopped());
    assert_eq!(disk.start(&slides), expected);
    for (slide, user) in slides.iter_mut().zip(["ue2", "ue3", "ue4", "ue1", "ue6", "ue5"]) {
        slide.user = user.into();
    }
    assert_eq!(disk.start(&slides), expected);
    assert_eq!(Disk::holding(include_str!("version_1.json")).start(&slides[..4]), expected[..4]);
}

#[test]
fn a_file_that_cannot_be_understood_vouches_for_nothing_and_may_have_held_a_stop() {
    for text in ["", "{\"version\": 1", "{\"version\": 2, \"slides\": {}}", "{\"version\": 3}"] {
        let (disk, slides) = (Disk::holding(text), [grbl("ue1", "a")]);
        assert_eq!(disk.start(&slides), [Memory::Lost]);
        assert!(disk.open(&slides).was_stopped());
        assert_eq!(fs::read_to_string(disk.path.with_added_extension("unreadable")).unwrap(), text);
    }
}

#[test]
fn a_write_that_fails_holds_nobody_up_and_says_why() {
    let disk = Disk::new();
    fs::create_dir(&disk.path).unwrap();
    let file = disk.open(&[grbl("ue1", "a")]);
    assert!(!file.was_stopped());
    assert!(written(&file, Change::Stop(true)).unwrap_err().contains("not a plain file"));
    fs::remove_dir(&disk.path).unwrap();
    written(&file, Change::Nothing).unwrap();
    assert!(disk.open(&[]).was_stopped());
}
