//! `movant send`: messages from a file to a running daemon.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use message::{Body, Frame, Refused, Reply, Request};

use super::connect::Connect;
use crate::cli::input::Frames;

#[derive(clap::Args)]
pub struct Args {
    /// Messages, each sent once the one before it has its final reply or a `measure` [default: standard input]
    file: Option<PathBuf>,
    /// Pause this long between messages
    #[arg(long, value_name = "MS", default_value_t = 0)]
    pause_ms: u64,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let frames = Frames::open(args.file.as_deref())?;
    let mut client = args.connect.open()?;
    let (mut count, mut failed, mut is_subscribed, mut is_asked) = (0, 0, false, false);
    for frame in frames {
        std::thread::sleep(Duration::from_millis(if count == 0 { 0 } else { args.pause_ms }));
        count += 1;
        let frame = frame?;
        let text = if let Frame::Message(text) = &frame { text.clone() } else { Vec::new() };
        // What is malformed is not sent, as the daemon might wait for the rest of it.
        match message::parse(frame) {
            Ok((_, request)) => is_subscribed |= request == Request::Subscribe,
            Err(Refused { seq, refusal }) => {
                failed += 1;
                io::stdout().write_all(Reply::error(seq, refusal).to_line().as_bytes())?;
                continue;
            }
        }
        client.write(&text)?;
        loop {
            let (reply, line) = client.read(None)?;
            io::stdout().write_all(line.as_bytes())?;
            failed += usize::from(matches!(reply.body, Body::Error(_)));
            is_asked = matches!(reply.body, Body::Measure { .. });
            if reply.is_final() || is_asked {
                break;
            }
        }
    }
    ensure!(count > 0, "the input holds no message: give a file of JSON messages");
    ensure!(failed == 0, "{failed} of {count} messages got an error");
    ensure!(!is_asked, "the input ended in a survey: answer each `measure` with a `measurement`");
    if is_subscribed {
        loop {
            io::stdout().write_all(client.read(None)?.1.as_bytes())?;
        }
    }
    Ok(())
}
