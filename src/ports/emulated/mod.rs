//! Emulated controllers behind real ptys and loopback sockets, on one background thread.

pub mod console;
mod endpoint;

use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use endpoint::Endpoint;
use firmware_protocol::Spec;
use firmware_protocol::emulator::{Bench, Quirks, Setup};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::config::slide::{HomingMode, PerDevice, Protocol, SlideConfig, antenna_name, ports};

/// Devices are numbered up to 99, and a slide has three.
pub const LONGEST_CHAIN: usize = 33;
/// How far a travel keeps from the home switches.
const CLEARANCE_MM: f64 = 2.0;
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

/// What a rack holds.
#[derive(Clone, Debug)]
pub struct Layout {
    /// How many slides carry users, and how many after those carry the base station's antennas.
    pub count: usize,
    pub antennas: usize,
    pub protocol: Protocol,
    pub homing: HomingMode,
    pub speed_mm_s: f64,
    /// Each slide's travel about its origin.
    pub min_mm: [f64; 3],
    pub max_mm: [f64; 3],
    /// How many Zaber slides share a port.
    pub chain: usize,
    pub setup: Setup,
    /// Each port's controllers also get a label or serial numbers of their own.
    pub quirks: Quirks,
    /// Listen on loopback TCP in place of ptys.
    pub tcp: bool,
    /// Where the ptys' stable names go. A temporary directory if none.
    pub directory: Option<PathBuf>,
}

impl Default for Layout {
    fn default() -> Self {
        let (protocol, homing, setup, quirks) = Default::default();
        let SlideConfig { min_mm, max_mm, .. } = SlideConfig::new("", "");
        Layout {
            count: 1,
            antennas: 0,
            protocol,
            homing,
            speed_mm_s: 50.0,
            min_mm,
            max_mm,
            chain: 1,
            setup,
            quirks,
            tcp: false,
            directory: None,
        }
    }
}

impl Layout {
    fn slide(&self, index: usize) -> SlideConfig {
        let per_port = if self.protocol == Protocol::Zaber { self.chain.clamp(1, LONGEST_CHAIN) } else { 1 };
        let antenna = index.checked_sub(self.count);
        let name = antenna.map_or_else(|| format!("ue{}", index + 1), antenna_name);
        let mut slide = SlideConfig { antenna, ..SlideConfig::new(name, format!("port{}", index / per_port + 1)) };
        (slide.protocol, slide.homing, slide.speed_mm_s) = (self.protocol, self.homing, self.speed_mm_s);
        (slide.min_mm, slide.max_mm) = (self.min_mm, self.max_mm);
        slide.origin_mm = match (self.protocol, self.homing) {
            (Protocol::Zaber, _) => self.min_mm.map(|low| CLEARANCE_MM - low),
            (Protocol::Generic, _) | (_, HomingMode::None) => [0.0; 3],
            (Protocol::Grbl, _) => self.max_mm.map(|high| -CLEARANCE_MM - high),
        };
        if self.protocol == Protocol::Generic && antenna.is_some() && self.homing != HomingMode::None {
            slide.home_mm = Some([0.0; 3]);
        }
        if self.protocol == Protocol::Zaber {
            let first = 3 * (index % per_port) as u8 + 1;
            slide.devices = Some(vec![first, first + 1, first + 2]);
            slide.microstep_um = Some(PerDevice::Shared(0.47625));
        }
        slide
    }
}

/// Something to do to a bench at a given time, and where to say that it has taken effect.
type BenchJob = (Box<dyn FnOnce(&mut Bench, Duration) + Send>, SyncSender<()>);

struct EmulatedSlide {
    config: SlideConfig,
    spec: Spec,
    /// Its index on its port.
    seat: usize,
    jobs: mpsc::Sender<BenchJob>,
}

/// Running emulators. They stop when this is dropped.
pub struct Rack {
    slides: Vec<EmulatedSlide>,
    /// The benches' time zero.
    started: SystemTime,
    thread: Option<JoinHandle<()>>,
    _scratch: tempfile::TempDir,
}

impl Rack {
    /// Brisk Grbl slides on ptys, for the users `ue1` and up.
    pub fn start(count: usize) -> anyhow::Result<Rack> {
        Rack::build(&Layout { count, ..Layout::default() })
    }

    pub fn build(layout: &Layout) -> anyhow::Result<Rack> {
        let scratch =
            tempfile::Builder::new().prefix("movant-").tempdir().context("cannot make a temporary directory")?;
        let directory = std::path::absolute(layout.directory.as_deref().unwrap_or(scratch.path()))?;
        std::fs::create_dir_all(&directory).with_context(|| format!("cannot make {}", directory.display()))?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let configs: Vec<_> = (0..layout.count + layout.antennas).map(|index| layout.slide(index)).collect();
        let (started, epoch) = (SystemTime::now(), Instant::now());
        let (mut slides, mut stations) = (Vec::new(), Vec::new());
        for (number, port) in ports(&configs)?.into_iter().enumerate() {
            let _inside = runtime.enter();
            let link = directory.join(&configs[port.slides[0]].port);
            let endpoint = if layout.tcp { Endpoint::tcp() } else { Endpoint::pty(link) }
                .context("cannot make an emulated port")?;
            let (jobs, inbox) = mpsc::channel(1);
            for (seat, (&index, spec)) in port.slides.iter().zip(port.equipment.specs()).enumerate() {
                let config = SlideConfig { port: endpoint.name(), ..configs[index].clone() };
                slides.push(EmulatedSlide { config, spec: spec.clone(), seat, jobs: jobs.clone() });
            }
            let setup = Setup { seed: layout.setup.seed.wrapping_add(number as u64), ..layout.setup.clone() };
            let mut quirks = layout.quirks.clone();
            (quirks.label, quirks.serial_numbers_from) = (format!("PORT{}", number + 1), 1000 * (number as u32 + 1));
            stations.push(serve(Bench::of(&port.equipment, &setup, &quirks), endpoint, inbox, epoch));
        }
        let run =
            move || drop(runtime.block_on(async { stations.into_iter().collect::<JoinSet<_>>().join_all().await }));
        let thread = std::thread::Builder::new().name("emulators".into()).spawn(run)?;
        Ok(Rack { slides, started, thread: Some(thread), _scratch: scratch })
    }

    pub fn slide_configs(&self) -> Vec<SlideConfig> {
        self.slides.iter().map(|slide| slide.config.clone()).collect()
    }

    /// Runs `action` on a slide's bench, with the time and the slide's index there, and waits for
    /// the port to have followed.
    fn visit<T: Send + 'static>(
        &self,
        slide: &EmulatedSlide,
        action: impl FnOnce(&mut Bench, Duration, usize) -> T + Send + 'static,
    ) -> anyhow::Result<T> {
        let ((result, results), (done, is_done), seat) = (sync_channel(1), sync_channel(1), slide.seat);
        let job = Box::new(move |bench: &mut Bench, now| drop(result.send(action(bench, now, seat))));
        let _ = slide.jobs.blocking_send((job, done));
        is_done.recv().and_then(|()| results.recv()).context("the emulator has stopped")
    }
}

impl Drop for Rack {
    fn drop(&mut self) {
        self.slides.clear();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

async fn serve(mut bench: Bench, mut endpoint: Endpoint, mut jobs: mpsc::Receiver<BenchJob>, epoch: Instant) {
    if endpoint.is_pty() {
        bench.connect(epoch.elapsed());
    }
    let mut buffer = [0; 1024];
    loop {
        endpoint.write(bench.output());
        let wake = epoch + bench.next_event().min(epoch.elapsed() + LONGEST_SLEEP);
        tokio::select! {
            input = endpoint.read(&mut buffer) => match input {
                endpoint::HostActivity::Connected => bench.connect(epoch.elapsed()),
                endpoint::HostActivity::Bytes(length) => bench.send(epoch.elapsed(), &buffer[..length]),
                endpoint::HostActivity::Disconnected => bench.disconnect(epoch.elapsed()),
            },
            () = tokio::time::sleep_until(wake.into()) => bench.advance(epoch.elapsed()),
            job = jobs.recv() => {
                let Some((action, done)) = job else { return };
                let (now, before) = (epoch.elapsed(), bench.socket());
                bench.advance(now);
                action(&mut bench, now);
                if bench.socket() != before {
                    if let Err(error) = endpoint.follow(bench.socket()) {
                        eprintln!("movant: cannot make {} again: {error}", endpoint.name());
                    } else if endpoint.is_pty() {
                        bench.connect(now);
                    }
                }
                // Or a host that opened the port next would sometimes hear this, and sometimes not.
                endpoint.write(bench.output());
                let _ = done.send(());
            }
        }
    }
}
