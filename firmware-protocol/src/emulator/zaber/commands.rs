//! What an emulated device does with a command.

use std::time::Duration;

use super::axis::{Motor, Travel};
use crate::text::{put_fixed, whole};

/// Carries out a command on the axes that it addresses, and appends the reply's data.
pub(super) fn execute(
    now: Duration,
    words: &[&[u8]],
    axes: &mut [Motor],
    device: Addressee,
    data: &mut Vec<u8>,
) -> Result<(), &'static str> {
    match words {
        [] => {}
        [b"get", name] => return get(now, name, axes, device, data),
        [b"warnings"] | [b"warnings", b"clear"] => {
            data.extend_from_slice(format!("{:02}", Motor::union(axes).count()).as_bytes());
            data.extend(Motor::union(axes).flat_map(|flag| [b' ', flag[0], flag[1]]));
            for axis in axes.iter_mut().filter(|_| words.len() == 2) {
                [*b"FS", *b"FE", *b"WL"].into_iter().for_each(|flag| axis.set(flag, false));
            }
            return Ok(());
        }
        [b"stop"] => axes.iter_mut().for_each(|axis| axis.redirect(now, None)),
        [b"estop"] => axes.iter_mut().for_each(|axis| axis.stop_dead(now)),
        [b"home"] | [b"move", ..] if axes.iter().any(|axis| axis.faults.parked) => {
            return Err("PARKED");
        }
        [b"home"] | [b"move", ..] if axes.iter().any(Motor::is_disabled) => return Err("DRIVERDISABLED"),
        [b"home"] | [b"move", ..] if device.has_lockstep && axes.iter().any(|axis| axis.motor.axis <= 2) => {
            return Err("LOCKSTEP");
        }
        [b"lockstep", b"1", b"info"] if axes.len() > 1 => {
            data.extend_from_slice(if device.has_lockstep { b"1 2 0 0" } else { b"disabled" });
            return Ok(());
        }
        [b"driver", b"enable"] if !device.old_firmware => {
            for axis in axes {
                axis.set(*b"FO", false);
                axis.set(*b"FH", axis.faults.emergency_stop);
            }
        }
        [b"set", b"resolution", value] if !axes.iter().any(Motor::is_busy) => {
            let resolution = whole(value).filter(|resolution| (1..=256).contains(resolution)).ok_or("BADDATA")?;
            axes.iter_mut().for_each(|axis| axis.set_resolution(resolution));
        }
        [b"home"] => axes.iter_mut().for_each(|axis| axis.redirect(now, Some(Travel::Home))),
        [b"move", kind @ (b"abs" | b"rel"), amount, speed @ ..]
            if speed.len() <= 2 * usize::from(!device.old_firmware) =>
        {
            let number = |word| whole::<i32>(word).map(i64::from).ok_or("BADDATA");
            let (amount, speed) = (number(amount)?, speed.first().map(|word| number(word)).transpose()?);
            let target = |axis: &Motor| amount + if *kind == b"rel" { axis.at(now).0 } else { 0 };
            let possible =
                |axis: &Motor| (0..=axis.limit_max).contains(&target(axis)) && axis.flags().all(|flag| flag != *b"WR");
            if !axes.iter().all(possible) || speed.is_some_and(|speed| speed <= 0) {
                return Err("BADDATA");
            }
            for axis in axes {
                let speed = speed.map_or(axis.max_speed, |speed| speed as f64);
                axis.redirect(now, Some(Travel::Go { target: target(axis), speed }));
            }
        }
        [b"set", b"maxspeed", value] => {
            let speed = whole::<u32>(value).filter(|&speed| speed > 0).ok_or("BADDATA")?;
            axes.iter_mut().for_each(|axis| axis.max_speed = speed.into());
        }
        _ => return Err("BADCOMMAND"),
    }
    data.push(b'0');
    Ok(())
}

/// What a device knows beyond its axes.
#[derive(Clone, Copy)]
pub(super) struct Addressee {
    pub old_firmware: bool,
    /// The command was addressed to axis 0.
    pub as_a_whole: bool,
    pub has_lockstep: bool,
    pub serial_number: u32,
}

fn get(now: Duration, name: &[u8], axes: &[Motor], device: Addressee, data: &mut Vec<u8>) -> Result<(), &'static str> {
    let of_device = match name {
        b"version" => Some(if device.old_firmware { (6.32, 2) } else { (7.41, 2) }),
        b"comm.packet.size.max" => Some((80.0, 0)),
        b"system.serial" => Some((device.serial_number.into(), 0)),
        b"system.axiscount" => Some((axes.len() as f64, 0)),
        _ => None,
    };
    if let Some((value, decimals)) = of_device {
        put_fixed(data, value, decimals);
        return if device.as_a_whole { Ok(()) } else { Err("DEVICEONLY") };
    }
    for axis in axes {
        let value = match name {
            b"pos" => axis.at(now).0 as f64,
            b"limit.min" => 0.0,
            b"limit.max" => axis.limit_max as f64,
            b"maxspeed" => axis.max_speed,
            b"accel" => axis.acceleration,
            b"limit.approach.maxspeed" => axis.approach_speed,
            b"resolution" => axis.resolution.into(),
            _ => return Err("BADCOMMAND"),
        };
        data.extend(data.first().map(|_| b' '));
        put_fixed(data, value, 0);
    }
    Ok(())
}
