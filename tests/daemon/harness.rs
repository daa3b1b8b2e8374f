//! Starts `movant emulate` and `movant run`, and talks to both.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tempfile::TempDir;

/// Only a hung test gets near it.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub fn movant() -> Command {
    Command::new(env!("CARGO_BIN_EXE_movant"))
}

pub fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)
}

pub fn json_lines(text: &[u8]) -> Vec<Value> {
    String::from_utf8_lossy(text).lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

#[track_caller]
pub fn stdout_of(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

#[track_caller]
pub fn error_of(command: &mut Command) -> String {
    let Output { status, stderr, .. } = command.output().unwrap();
    assert_eq!(status.code(), Some(1), "{command:?}");
    String::from_utf8(stderr).unwrap()
}

/// Independent draws, with `seq` counting from 1.
pub fn draws(users: usize, count: usize) -> Vec<Value> {
    let arguments = format!("generate fri --users {users} --count {count}");
    json_lines(stdout_of(movant().args(arguments.split(' '))).as_bytes())
}

#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Killed when dropped.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id() as i32), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Slides {
    pub directory: TempDir,
    emulator: Process,
    answers: BufReader<std::process::ChildStdout>,
}

impl Slides {
    /// `arguments` are those of `movant emulate`.
    pub fn start(arguments: &str) -> Slides {
        let directory = tempfile::tempdir().unwrap();
        let mut command = movant();
        command.arg("emulate").args(arguments.split(' ')).arg("--dir").arg(directory.path().join("ports"));
        command.arg("--write-config").arg(directory.path().join("slides.toml"));
        let mut emulator = Process(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let mut answers = BufReader::new(emulator.0.stdout.take().unwrap());
        answers.read_line(&mut String::new()).unwrap();
        Slides { directory, emulator, answers }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Gives the emulator a command, and returns the truth about the slides that it names.
    pub fn tell(&mut self, command: &str) -> Vec<Value> {
        writeln!(self.emulator.0.stdin.as_ref().unwrap(), "{command}").unwrap();
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        serde_json::from_str::<Value>(&line).unwrap()["slides"].as_array().expect(&line).clone()
    }

    pub fn wait_for_motion(&mut self) {
        eventually("a slide to move", || self.tell("truth all").iter().find(|slide| slide["moving"] == true).cloned());
    }

    /// Writes a configuration of these slides after `settings`.
    pub fn configure(&self, settings: &str) -> PathBuf {
        let slides = std::fs::read_to_string(self.path("slides.toml")).unwrap();
        let text = format!("listen = '127.0.0.1:0'\nhttp.listen = '127.0.0.1:0'\n{settings}\n{slides}");
        std::fs::write(self.path("movant.toml"), text).unwrap();
        self.path("movant.toml")
    }

    /// Checks that each served user's carriage is at rest where `settled` says, and gets its rate there.
    #[track_caller]
    pub fn assert_true(&mut self, fri: &Value, settled: &Value) {
        assert_eq!(settled["type"], "settled", "{settled}");
        crate::oracle::assert_rates(fri, settled);
        for user in settled["users"].as_array().unwrap() {
            let truth = &self.tell(&format!("truth {}", user["id"].as_str().unwrap()))[0];
            let off = |axis: usize| {
                truth["position_mm"][axis].as_f64().unwrap() - 1e3 * user["position_m"][axis].as_f64().unwrap()
            };
            assert!((0..3).all(|axis| off(axis).abs() < 1e-3), "{} is not true of {truth}", user["position_m"]);
            assert_eq!(
                (&truth["moving"], &truth["blind_moves"], &truth["settings_written"]),
                (&json!(false), &json!(0), &json!(0))
            );
        }
    }
}

pub struct Daemon {
    pub process: Process,
    pub address: String,
    pub http: String,
    log: PathBuf,
}

impl Daemon {
    pub fn start(slides: &Slides, settings: &str) -> Daemon {
        Daemon::start_with(slides, settings, &[])
    }

    pub fn start_with(slides: &Slides, settings: &str, environment: &[(&str, &str)]) -> Daemon {
        let log = slides.path("log.jsonl");
        let mut command = movant();
        command.arg("run").arg("--config").arg(slides.configure(settings)).envs(environment.iter().copied());
        let process = Process(command.stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap());
        let mut daemon = Daemon { process, address: String::new(), http: String::new(), log };
        let listening = daemon.logged("listening");
        [daemon.address, daemon.http] = ["address", "http"].map(|key| listening[key].as_str().unwrap().to_owned());
        daemon
    }

    pub fn log(&self) -> Vec<Value> {
        let text = std::fs::read(&self.log).unwrap();
        json_lines(&text[..text.iter().rposition(|byte| *byte == b'\n').unwrap_or(0)])
    }

    #[track_caller]
    pub fn logged(&self, event: &str) -> Value {
        eventually(event, || self.log().into_iter().find(|record| record["event"] == event))
    }

    pub fn connect(&self) -> Client {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Client { replies: BufReader::new(stream.try_clone().unwrap()), stream }
    }

    /// A connection, once every slide is ready.
    pub fn ready(&self) -> Client {
        let mut client = self.connect();
        eventually("ready slides", || client.slides().iter().all(|slide| slide["state"] == "ready").then_some(()));
        client
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = movant();
        command.args(arguments.split(' ')).env("MOVANT_ADDRESS", &self.address);
        command
    }

    /// The whole HTTP response.
    pub fn http(&self, request_line: &str, host: &str) -> String {
        let (mut stream, mut response) = (TcpStream::connect(&self.http).unwrap(), String::new());
        write!(stream, "{request_line} HTTP/1.1\r\nHost: {host}\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    pub fn terminate(&mut self) {
        self.process.signal(Signal::SIGTERM);
        assert!(eventually("the exit", || self.process.0.try_wait().unwrap()).success());
    }
}

pub struct Client {
    pub stream: TcpStream,
    replies: BufReader<TcpStream>,
}

impl Client {
    pub fn send(&mut self, message: impl ToString) {
        self.stream.write_all((message.to_string() + "\n").as_bytes()).unwrap();
    }

    /// Null once the daemon has closed the connection.
    pub fn read(&mut self) -> Value {
        let mut line = String::new();
        match self.replies.read_line(&mut line) {
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionReset => Value::Null,
            outcome if *outcome.as_ref().unwrap() == 0 => Value::Null,
            _ => serde_json::from_str(&line).unwrap(),
        }
    }

    pub fn read_final(&mut self) -> Value {
        std::iter::repeat_with(|| self.read()).find(|reply| reply["type"] != "plan").unwrap()
    }

    pub fn ask(&mut self, message: impl ToString) -> Value {
        self.send(message);
        self.read_final()
    }

    pub fn slides(&mut self) -> Vec<Value> {
        self.ask(json!({"type": "status"}))["slides"].as_array().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_for(&mut self, slide: usize, state: &str) -> Value {
        eventually(state, || Some(self.slides().swap_remove(slide)).filter(|slide| slide["state"] == state))
    }
}

/// Such as `plan 1`, or for an error, `invalid 1`.
pub fn gist(reply: &Value) -> String {
    format!("{} {}", reply["code"].as_str().or(reply["type"].as_str()).unwrap_or("closed"), reply["seq"])
}
