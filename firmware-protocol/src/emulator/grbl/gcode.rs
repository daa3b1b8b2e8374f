//! The G-code that a positioning host uses, or that another program may leave in force.

use std::array::from_fn;

use crate::spec::PointMm;
use crate::text::decimal;

/// Grbl's number for an error.
pub(super) type ErrorCode = u16;

/// The parser's state, which a reset clears.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Modes {
    pub linear: bool,
    pub inches: bool,
    pub relative: bool,
    pub inverse_time: bool,
    /// 0 for G54, and so on.
    pub system: usize,
    pub feed_mm_min: f64,
    pub g92: PointMm,
    pub tool_mm: f64,
    /// grblHAL's `G51`, which scales even a jog in machine coordinates.
    pub scale: Option<f64>,
}

impl Modes {
    pub fn offset(&self, systems: &[PointMm; 6]) -> PointMm {
        from_fn(|i| systems[self.system][i] + self.g92[i] + if i == 2 { self.tool_mm } else { 0.0 })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Effect {
    Nothing,
    Move {
        target: PointMm,
        speed_mm_s: f64,
    },
    Dwell(f64),
    /// Store this origin for a coordinate system.
    SetSystem(usize, PointMm),
    OffsetChanged,
}

#[derive(Default)]
struct Words {
    axes: [Option<f64>; 3],
    feed: Option<f64>,
    p: Option<f64>,
    l: Option<f64>,
    /// G4, G10, G43.1, G53 or G92, in tenths.
    special: Option<u16>,
    /// A word that a jog may not have.
    beyond_jog: bool,
}

fn read_words(mut line: &[u8], modes: &mut Modes) -> Result<Words, ErrorCode> {
    let mut words = Words::default();
    while let [letter, rest @ ..] = line {
        if !letter.is_ascii_uppercase() {
            return Err(1);
        }
        let mut points = 0;
        let length = rest.iter().enumerate().position(|(index, byte)| {
            points += u8::from(*byte == b'.');
            !(byte.is_ascii_digit() || (*byte == b'.' && points == 1) || (index == 0 && matches!(byte, b'-' | b'+')))
        });
        let (number, next) = rest.split_at(length.unwrap_or(rest.len()));
        let (value, _) = decimal(number).ok_or::<ErrorCode>(2)?;
        line = next;
        let slot = match letter {
            b'X'..=b'Z' => &mut words.axes[usize::from(letter - b'X')],
            b'F' => &mut words.feed,
            b'P' => &mut words.p,
            b'L' => &mut words.l,
            b'G' => {
                apply_g((value * 10.0).round() as i64, modes, &mut words)?;
                continue;
            }
            _ => return Err(20),
        };
        if slot.replace(value).is_some() {
            return Err(25);
        }
        if matches!(letter, b'F' | b'P') && value < 0.0 {
            return Err(4);
        }
    }
    Ok(words)
}

fn apply_g(tenths: i64, modes: &mut Modes, words: &mut Words) -> Result<(), ErrorCode> {
    words.beyond_jog |= !matches!(tenths, 200 | 210 | 530 | 900 | 910);
    match tenths {
        0 | 10 => modes.linear = tenths == 10,
        200 | 210 => modes.inches = tenths == 200,
        900 | 910 => modes.relative = tenths == 910,
        930 | 940 => modes.inverse_time = tenths == 930,
        540 | 550 | 560 | 570 | 580 | 590 => modes.system = (tenths as usize - 540) / 10,
        170 => {}
        40 | 100 | 431 | 530 | 920 if words.special.is_some() => return Err(21),
        40 | 100 | 431 | 530 | 920 => words.special = Some(tenths as u16),
        _ => return Err(20),
    }
    Ok(())
}

/// Interprets a line with the parser at `position`. A jog, or a line in error, changes no mode.
pub(super) fn interpret(
    line: &[u8],
    jog: bool,
    modes: &mut Modes,
    systems: &[PointMm; 6],
    position: PointMm,
) -> Result<Effect, ErrorCode> {
    let mut next = *modes;
    let words = read_words(line, &mut next)?;
    let unit = if next.inches { 25.4 } else { 1.0 };
    let axes = words.axes.map(|word| word.map(|value| value * unit * next.scale.unwrap_or(1.0)));
    let offset = next.offset(systems);
    let target = from_fn(|i| match axes[i] {
        None => position[i],
        Some(value) if words.special == Some(530) => value,
        Some(value) if next.relative => position[i] + value,
        Some(value) => value + offset[i],
    });
    if jog {
        let feed = words.feed.filter(|&feed| feed > 0.0).ok_or::<ErrorCode>(22)?;
        return if words.beyond_jog { Err(16) } else { Ok(Effect::Move { target, speed_mm_s: feed * unit / 60.0 }) };
    }
    next.feed_mm_min = words.feed.map_or(next.feed_mm_min, |feed| feed * unit);
    let effect = match words.special {
        Some(40) => Effect::Dwell(words.p.ok_or::<ErrorCode>(28)?),
        Some(100) => {
            let system = words.p.filter(|p| words.l == Some(2.0) && (1.0..=6.0).contains(p)).ok_or::<ErrorCode>(20)?
                as usize
                - 1;
            Effect::SetSystem(system, from_fn(|i| axes[i].unwrap_or(systems[system][i])))
        }
        Some(431) => {
            next.tool_mm = axes[2].ok_or::<ErrorCode>(37)?;
            Effect::OffsetChanged
        }
        Some(920) => {
            next.g92 = from_fn(|i| next.g92[i] + axes[i].map_or(0.0, |value| position[i] - offset[i] - value));
            Effect::OffsetChanged
        }
        _ if axes == [None; 3] && next.system != modes.system => Effect::OffsetChanged,
        _ if axes == [None; 3] => Effect::Nothing,
        _ if next.linear && next.feed_mm_min <= 0.0 => return Err(22),
        _ => Effect::Move { target, speed_mm_s: if next.linear { next.feed_mm_min / 60.0 } else { f64::MAX } },
    };
    *modes = next;
    Ok(effect)
}
