//! What the fuzz targets and the property tests check of arbitrary input.

use optimizer::channel::Scene;

use crate::config::Config;
use crate::control::cell::Cell;
use crate::message::{self, Frame, Framer, Reply, Request, canonical};

fn frames(bytes: &[u8], piece: usize) -> Vec<Frame> {
    let mut framer = Framer::default();
    let mut frames: Vec<Frame> = bytes.chunks(piece).flat_map(|chunk| framer.push(chunk)).collect();
    frames.extend(framer.finish());
    frames
}

/// Panics if framing depends on packet sizes, an error is not one short line, or an accepted FRI
/// is not one that the solver can take and the journal can give back.
pub fn message(bytes: &[u8]) {
    let whole = frames(bytes, bytes.len().max(1));
    assert_eq!(whole, frames(bytes, 1 + bytes.len() % 7));
    let (mut cell, config) = (Cell::default(), Config::default());
    for frame in whole {
        let refusal = match message::parse(frame) {
            Ok((_, Request::Fri(fri))) => match cell.updated(fri, &config) {
                Ok((updated, scene)) => {
                    check(&scene, &config);
                    cell = updated;
                    continue;
                }
                Err(refusal) => refusal,
            },
            Ok(_) => continue,
            Err(refused) => refused.refusal,
        };
        assert!((1..4000).contains(&refusal.message.len()), "{refusal}");
        assert_eq!(Reply::error(None, refusal).to_line().lines().count(), 1);
    }
}

fn check(scene: &Scene, config: &Config) {
    for user in &scene.users {
        assert!(user.region_m.min <= user.region_m.max && user.rate_bps_hz > 0.0);
        assert!((scene.channel(&user.paths, user.region_m.max).norm_squared() / scene.noise_w).is_finite());
    }
    if !scene.users.is_empty() {
        let recorded = message::parse(Frame::Message(canonical(scene, None).to_string().into_bytes()));
        let Ok((_, Request::Fri(fri))) = recorded else { panic!("{recorded:?}") };
        let restored = Cell::default().updated(fri, config).map(|(_, scene)| scene.users.len());
        assert_eq!(restored, Ok(scene.users.len()));
    }
}
