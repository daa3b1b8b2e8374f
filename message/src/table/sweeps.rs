//! Gathers files that hold one position each, and have it in their names.

use std::collections::HashMap;

use super::gathered::{Gathered, is_one_band};
use super::lengths::AXES;
use super::names::{CURE, Name};
use super::parameters::{SParameter, listed};
use super::rows::Row;
use super::{Table, TableOptions};
use crate::Refusal;
use crate::text::quoted;

/// One file. Its rows have no position yet.
pub struct Sweep {
    pub rows: Vec<Row>,
    pub parameters: Vec<SParameter>,
    pub warnings: Vec<String>,
    /// Whether its frequencies are known to be no offsets from a carrier.
    pub has_own_frequencies: bool,
}

/// What all files must share.
struct Form {
    file: String,
    name: Name,
    parameters: Vec<SParameter>,
    frequencies_hz: Vec<f64>,
}

/// The user, the antenna, and the bits of the position.
type Place = (Option<String>, Option<String>, [u64; 3]);

#[derive(Default)]
pub struct Sweeps {
    gathered: Gathered,
    first: Option<Form>,
    /// For each axis, whether some name has no hyphen between the letter and the number.
    has_plain_sign: [bool; 3],
    has_hyphens_between: bool,
    first_files: HashMap<Place, String>,
    /// The first two files of one place.
    repeat: Option<(String, String)>,
    warnings: Vec<String>,
}

impl Sweeps {
    /// `file` is how errors call it.
    pub fn add(&mut self, file: String, name: Name, mut sweep: Sweep, options: &TableOptions) -> Result<(), Refusal> {
        let position_m = name.position_m(options.position_unit_m).map_err(Refusal::invalid)?;
        let frequencies_hz = kept_frequencies_hz(&mut sweep, options)?;
        let form = Form { file: file.clone(), name: name.clone(), parameters: sweep.parameters, frequencies_hz };
        match &self.first {
            Some(first) => first.check(&form)?,
            None => self.first = Some(form),
        }
        for (has_plain_sign, axis) in self.has_plain_sign.iter_mut().zip(name.axes) {
            *has_plain_sign |= !axis.is_some_and(|axis| axis.is_hyphenated);
        }
        self.has_hyphens_between |= name.has_hyphens_between;
        let place = (name.user.clone(), name.antenna.clone(), <[f64; 3]>::from(position_m).map(f64::to_bits));
        if let Some(earlier) = self.first_files.insert(place, file.clone()) {
            self.repeat.get_or_insert((earlier, file.clone()));
        }
        sweep.warnings.retain(|warning| !self.warnings.contains(warning));
        self.warnings.extend(sweep.warnings);

        self.gathered.grid.start_file(file);
        sweep.rows.into_iter().try_for_each(|row| {
            let (user, antenna) =
                (row.user.or_else(|| name.user.clone()), row.antenna.or_else(|| name.antenna.clone()));
            self.gathered.add(&Row { user, antenna, position_m, ..row })
        })
    }

    pub fn table(mut self, options: &TableOptions) -> Result<Option<Table>, Refusal> {
        let Some(first) = self.first else { return Ok(None) };
        if let Some(axis) = self.has_plain_sign.iter().position(|is_plain| !is_plain) {
            let axis = AXES[axis];
            let cure = format!("give --names with {{{axis}}} for the number and its sign, or with -{{{axis}}}");
            if self.has_hyphens_between {
                let fault = format!("every {axis} in the names follows a hyphen, which may or may not be a minus");
                return Err(Refusal::invalid(format!("{fault}: {cure}")));
            }
            self.warnings.push(format!("every {axis} in the names is negative. If the hyphen is no minus, {cure}"));
        }
        if first.name.lacks_axis_letters {
            self.warnings.push("the names give no axes, so their lengths are taken for x, y and z in turn".into());
        }
        if let Some((earlier, later)) = self.repeat {
            self.warnings.push(format!(
                "{} and {} are taken for one position, measured twice. If they are of other users or antennas, put \
                 ue2 or ant2 in the names",
                quoted(&earlier),
                quoted(&later)
            ));
        }
        self.gathered.table(options, self.warnings).map(Some)
    }
}

/// Drops the rows outside the band. Gives the frequencies of the others, rising and each once.
fn kept_frequencies_hz(sweep: &mut Sweep, options: &TableOptions) -> Result<Vec<f64>, Refusal> {
    // Files in other units differ in their last digits.
    sweep.rows.iter_mut().for_each(|row| row.frequency_hz = row.frequency_hz.map(f64::round));
    sweep.rows.retain(|row| options.keeps(row));
    if sweep.rows.is_empty() {
        return Err(options.no_row());
    }
    let mut frequencies_hz: Vec<f64> = sweep.rows.iter().filter_map(|row| row.frequency_hz).collect();
    frequencies_hz.sort_by(f64::total_cmp);
    frequencies_hz.dedup();
    match frequencies_hz.first().zip(frequencies_hz.last()) {
        Some((low, high)) if sweep.has_own_frequencies && !is_one_band(*low, *high) => Err(Refusal::invalid(format!(
            "the sweep is from {low:e} to {high:e} Hz, which is no band about one carrier: check its unit, or keep a \
             part with --sweep-hz LOW:HIGH"
        ))),
        _ => Ok(frequencies_hz),
    }
}

impl Form {
    fn check(&self, other: &Form) -> Result<(), Refusal> {
        let first = quoted(&self.file);
        let sweep = |hertz: &[f64]| match hertz.first().zip(hertz.last()) {
            Some((low, high)) => format!("{} from {low:e} to {high:e} Hz", hertz.len()),
            None => "none".into(),
        };
        let parts = self.name.parts().into_iter().zip(other.name.parts()).zip(["x", "y", "z", "a user", "an antenna"]);
        let odd_part = parts.filter(|((own, other), _)| own != other).map(|(_, part)| part).next();
        let changed = |these: &[String], those: &[String]| these.iter().find(|word| !those.contains(word)).cloned();
        let unread =
            changed(&other.name.unread, &self.name.unread).or_else(|| changed(&self.name.unread, &other.name.unread));
        Err(Refusal::invalid(if let Some(part) = odd_part {
            format!("only one of this name and {first} gives {part}: {CURE}")
        } else if let Some(word) = unread {
            format!("{} changes from name to name, and has no clear axis: {CURE}", quoted(&word))
        } else if self.parameters != other.parameters {
            let (these, those) = (listed(&other.parameters), listed(&self.parameters));
            format!("the channel is {these} here, but {those} in {first}: give --s-parameters")
        } else if self.frequencies_hz != other.frequencies_hz {
            let (these, those) = (sweep(&other.frequencies_hz), sweep(&self.frequencies_hz));
            format!("the frequencies ({these}) differ from those of {first} ({those}): sweep every position alike")
        } else {
            return Ok(());
        }))
    }
}
