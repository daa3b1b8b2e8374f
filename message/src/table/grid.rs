//! Gathers a table's rows, in whatever order they come, into a channel for each user and position.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::Point;
use optimizer::estimate::Reads;

use super::rows::Row;
use crate::measured::Readings;
use crate::text::{canonical_id, quoted};
use crate::{Refusal, limits};

/// A gibibyte of them, and all that one estimate can take.
const MOST_ROWS: usize = 1 << 25;

/// Distinct keys, numbered as they first appear.
struct Numbered<K> {
    numbers: HashMap<K, usize>,
    keys: Vec<K>,
}

impl<K> Default for Numbered<K> {
    fn default() -> Self {
        Numbered { numbers: HashMap::new(), keys: Vec::new() }
    }
}

impl<K: Clone + Eq + Hash> Numbered<K> {
    fn number(&mut self, key: K) -> usize {
        *self.numbers.entry(key).or_insert_with_key(|key| {
            self.keys.push(key.clone());
            self.keys.len() - 1
        })
    }
}

/// The number of the frequency and of the antenna, and the gain.
type Gain = (usize, usize, Complex64);

/// The rows of one user at one position.
struct Visits {
    /// The line or the file of the first.
    origin: String,
    gains: Vec<Gain>,
}

impl Visits {
    /// Keeps `repeats` rows for each of the `cells` pairs of a frequency and an antenna.
    ///
    /// The others are not averaged in, because with no shared clock each sweep has a phase of its own.
    /// For that reason too, sweeps that stand whole in the table stay whole.
    fn keep_whole_sweeps(&mut self, repeats: usize, cells: usize) {
        let (mut whole, mut seen) = (Vec::<Gain>::new(), HashSet::new());
        for (index, (frequency, antenna, _)) in self.gains.iter().enumerate() {
            if seen.contains(&(frequency, antenna)) {
                seen.clear();
            }
            seen.insert((frequency, antenna));
            if seen.len() == cells {
                whole.extend(&self.gains[index + 1 - cells..=index]);
            }
        }
        if whole.len() == repeats * cells {
            self.gains = whole;
            return;
        }
        let mut counts = HashMap::new();
        self.gains.retain(|&(frequency, antenna, _)| {
            let count = counts.entry((frequency, antenna)).or_insert(0);
            *count += 1;
            *count <= repeats
        });
    }
}

#[derive(Default)]
pub struct Grid {
    /// By their canonical names, so that two Unicode forms of one name are one user.
    users: Numbered<String>,
    /// Each as it was first spelled.
    user_names: Vec<String>,
    antennas: Numbered<String>,
    /// Where each antenna first appears.
    antenna_origins: Vec<String>,
    /// Floats are keyed by their bits.
    frequencies: Numbered<Option<u64>>,
    places: Numbered<(usize, [u64; 3])>,
    visits: Vec<Visits>,
    rows: usize,
    /// The one being read, if each position has its own.
    file: Option<String>,
}

/// Adding zero turns −0 into 0.
fn bits(value: f64) -> u64 {
    (value + 0.0).to_bits()
}

impl Grid {
    pub fn start_file(&mut self, name: String) {
        self.file = Some(name);
    }

    fn origin(&self, row: &Row) -> String {
        self.file.as_deref().map_or_else(|| format!("line {}", row.line), quoted)
    }

    /// Gives the number of the row's user.
    pub fn add(&mut self, row: &Row) -> Result<usize, Refusal> {
        let name = row.user.as_deref().unwrap_or("ue1");
        let user = self.users.number(canonical_id(name));
        if user == self.user_names.len() {
            self.user_names.push(name.to_owned());
        }
        let place = self.places.number((user, <[f64; 3]>::from(row.position_m).map(bits)));
        if place == self.visits.len() {
            self.visits.push(Visits { origin: self.origin(row), gains: Vec::new() });
        }
        let frequency = self.frequencies.number(row.frequency_hz.map(bits));
        let antenna = self.antennas.number(match (&row.antenna, row.trace) {
            (Some(antenna), Some(trace)) => format!("{antenna}/{trace}"),
            (Some(antenna), None) => antenna.clone(),
            (None, trace) => trace.unwrap_or(1).to_string(),
        });
        if antenna == self.antenna_origins.len() {
            self.antenna_origins.push(self.origin(row));
        }
        self.visits[place].gains.push((frequency, antenna, row.gain));
        self.rows += 1;
        let narrower = "keep a part of the band with --sweep-hz";
        limits::at_most(MOST_ROWS, self.rows, "the table", "rows", narrower)?;
        let cure = "check that column";
        limits::at_most(limits::USERS, self.users.keys.len(), "the table", "users", cure)?;
        limits::at_most(limits::ANTENNAS, self.antennas.keys.len(), "the table", "antennas", cure)?;
        let cure = "check that column, or keep a part of the band with --sweep-hz";
        limits::at_most(limits::SUBCARRIERS, self.frequencies.keys.len(), "the table", "frequencies", cure)?;
        Ok(user)
    }

    /// In rising order. There are none if the table has no such column.
    pub fn frequencies_hz(&self) -> Vec<f64> {
        let mut frequencies: Vec<f64> = self.frequencies.keys.iter().flatten().copied().map(f64::from_bits).collect();
        frequencies.sort_by(f64::total_cmp);
        frequencies
    }

    pub fn has_repeats(&self) -> bool {
        self.visits.iter().any(|visits| visits.gains.len() > self.antennas.keys.len() * self.frequencies.keys.len())
    }

    /// Each user's name and readings. A position whose rows come twice was measured twice.
    pub fn readings(mut self, reads: Reads, warnings: &mut Vec<String>) -> Result<Vec<(String, Readings)>, Refusal> {
        let (rows, columns) = (self.antenna_order(), self.frequency_order());
        let mut users = vec![(Vec::new(), Vec::new()); self.users.keys.len()];
        let (cells, mut left_out, mut first_uneven) = (rows.len() * columns.len(), 0, None);
        for (place, mut visits) in std::mem::take(&mut self.visits).into_iter().enumerate() {
            let (user, position) = self.places.keys[place];
            let repeats = self.repeats(&visits, user)?;
            if visits.gains.len() > repeats * cells {
                left_out += visits.gains.len() - repeats * cells;
                first_uneven.get_or_insert_with(|| visits.origin.clone());
                visits.keep_whole_sweeps(repeats, cells);
            }
            visits.gains.sort_by_key(|&(frequency, antenna, _)| (frequency, antenna));
            for repeat in 0..repeats {
                let gain = |row: usize, column: usize| {
                    visits.gains[(columns[column] * rows.len() + rows[row]) * repeats + repeat].2
                };
                users[user].0.push(Point::from(position.map(f64::from_bits)));
                users[user].1.push(DMatrix::from_fn(rows.len(), columns.len(), gain));
            }
        }
        warnings.extend(first_uneven.map(|origin| {
            format!(
                "rows that repeat only some of a position's antennas and frequencies are left out: {left_out} in all, \
                 first at the position of {origin}"
            )
        }));
        let readings = users.into_iter().map(|(positions_m, channels)| Readings::new(positions_m, &channels, reads));
        Ok(self.user_names.into_iter().zip(readings).collect())
    }

    /// How often a position was measured with every antenna and frequency, which must be at least once.
    fn repeats(&self, visits: &Visits, user: usize) -> Result<usize, Refusal> {
        let antennas = self.antennas.keys.len();
        let mut counts = vec![0; self.frequencies.keys.len() * antennas];
        visits.gains.iter().for_each(|(frequency, antenna, _)| counts[frequency * antennas + antenna] += 1);
        let most = counts.iter().copied().max().unwrap_or_default();
        let fewest = counts.iter().copied().min().unwrap_or_default();
        let Some(short) = counts.iter().position(|count| *count == 0) else { return Ok(fewest) };
        let frequency = self.frequencies.keys[short / antennas].map(|hz| format!(" at {} Hz", f64::from_bits(hz)));
        Err(Refusal::invalid(format!(
            "at the position of {}, user {} has 0 rows for antenna {} (first on {}){}, but {most} for another: give every \
             antenna and frequency a row at each position, with the position written alike",
            visits.origin,
            quoted(&self.user_names[user]),
            quoted(&self.antennas.keys[short % antennas]),
            self.antenna_origins[short % antennas],
            frequency.unwrap_or_default()
        )))
    }

    /// By their numbers if all end in one, so that `rx2` comes before `rx10`, and otherwise as they first appear.
    fn antenna_order(&self) -> Vec<usize> {
        let key = |name: &str| {
            let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
            name[stem.len()..].parse::<u64>().ok().map(|number| (stem.to_lowercase(), number))
        };
        let mut order: Vec<usize> = (0..self.antennas.keys.len()).collect();
        if let Some(keys) = self.antennas.keys.iter().map(|name| key(name)).collect::<Option<Vec<_>>>() {
            order.sort_by_key(|antenna| &keys[*antenna]);
        }
        order
    }

    fn frequency_order(&self) -> Vec<usize> {
        let hertz = |frequency: &usize| self.frequencies.keys[*frequency].map_or(0.0, f64::from_bits);
        let mut order: Vec<usize> = (0..self.frequencies.keys.len()).collect();
        order.sort_by(|a, b| hertz(a).total_cmp(&hertz(b)));
        order
    }
}
