//! S-parameters by name, and which of a file's are the channel.

use std::fmt;
use std::str::FromStr;

use crate::Refusal;

/// The gain to one port from another. Ports count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SParameter {
    pub(super) to: usize,
    pub(super) from: usize,
}

pub const S21: SParameter = SParameter { to: 2, from: 1 };
pub const S12: SParameter = SParameter { to: 1, from: 2 };

/// The digits at the start of `text`, and the rest.
pub fn digits(text: &str) -> (&str, &str) {
    text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()))
}

impl SParameter {
    /// Reads `S21`, `S10_1`, `S(2,1)` or R&S's `S1001` at the start of `text`, and gives the rest too.
    pub(super) fn starting(text: &str) -> Option<(SParameter, &str)> {
        let (first, rest) = digits(text.strip_prefix(['s', 'S'])?.trim_start_matches(['(', '[', '_']));
        let ((to, from), rest) = match rest.strip_prefix([',', '_']).map(digits) {
            Some((second, rest)) if !second.is_empty() => ((first, second), rest),
            _ if matches!(first.len(), 2 | 4) => (first.split_at(first.len() / 2), rest),
            _ => return None,
        };
        let port = |digits: &str| digits.parse::<usize>().ok().filter(|port| *port > 0);
        Some((SParameter { to: port(to)?, from: port(from)? }, rest))
    }

    pub(super) fn is_reflection(self) -> bool {
        self.to == self.from
    }
}

impl FromStr for SParameter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match SParameter::starting(text.trim()) {
            Some((parameter, "")) => Ok(parameter),
            _ => Err("write it like S21, or like S10_1 from ten ports on"),
        }
    }
}

impl fmt::Display for SParameter {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "S{}{}{}", self.to, if self.to.max(self.from) > 9 { "_" } else { "" }, self.from)
    }
}

pub fn listed(parameters: &[SParameter]) -> String {
    const LISTED: usize = 8;
    let names: Vec<String> = parameters.iter().take(LISTED).map(SParameter::to_string).collect();
    match parameters.len() {
        0 => "none".into(),
        1..=LISTED => names.join(", "),
        _ => names.join(", ") + ", …",
    }
}

/// One for each antenna: those that were asked for, or else the only transmission that was measured.
pub fn chosen(
    measured: &[SParameter],
    asked: &[SParameter],
    warnings: &mut Vec<String>,
) -> Result<Vec<SParameter>, Refusal> {
    if let Some(missing) = asked.iter().find(|parameter| !measured.contains(parameter)) {
        let measured = listed(measured);
        return Err(Refusal::invalid(format!("{missing} was not measured: give --s-parameters from {measured}")));
    }
    if let Some(index) = (0..asked.len()).find(|index| asked[..*index].contains(&asked[*index])) {
        return Err(Refusal::invalid(format!("--s-parameters has {} twice: give one for each antenna", asked[index])));
    }
    let mut transmissions: Vec<_> = measured.iter().copied().filter(|parameter| !parameter.is_reflection()).collect();
    transmissions.sort();
    match (&transmissions[..], measured) {
        _ if !asked.is_empty() => Ok(asked.to_vec()),
        // A radio channel is the same in both directions.
        ([S12, S21], _) => Ok(vec![S21]),
        ([only], _) => Ok(vec![*only]),
        ([], [only]) => {
            warnings.push(format!(
                "{only} is taken for the channel, as nothing else was saved. If it is a reflection, it is a round \
                 trip, and the model is not that of a link"
            ));
            Ok(vec![*only])
        }
        ([], _) => Err(Refusal::invalid("no transmission was measured: save S21, or choose with --s-parameters")),
        _ => Err(Refusal::invalid(format!(
            "there are several transmissions ({}): give --s-parameters with one for each of the base station's \
             antennas, such as S21,S31",
            listed(&transmissions)
        ))),
    }
}
