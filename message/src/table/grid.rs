//! Gathers a table's rows, in whatever order they come, into a channel for each user and position.

use std::collections::HashMap;
use std::hash::Hash;

use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::Point;

use super::rows::Row;
use crate::measured::Readings;
use crate::text::{canonical_id, quoted};
use crate::{Refusal, limits};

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

/// The rows of one user at one position.
struct Visits {
    first_line: u64,
    /// The number of the frequency and of the antenna, and the gain.
    gains: Vec<(usize, usize, Complex64)>,
}

#[derive(Default)]
pub struct Grid {
    /// By their canonical names, so that two Unicode forms of one name are one user.
    users: Numbered<String>,
    /// Each as it was first spelled.
    user_names: Vec<String>,
    antennas: Numbered<String>,
    /// Where each antenna first appears.
    antenna_lines: Vec<u64>,
    /// Floats are keyed by their bits.
    frequencies: Numbered<Option<u64>>,
    places: Numbered<(usize, [u64; 3])>,
    visits: Vec<Visits>,
}

/// Adding zero turns −0 into 0.
fn bits(value: f64) -> u64 {
    (value + 0.0).to_bits()
}

impl Grid {
    /// Gives the number of the row's user.
    pub fn add(&mut self, row: &Row) -> Result<usize, Refusal> {
        let user = self.users.number(canonical_id(&row.user));
        if user == self.user_names.len() {
            self.user_names.push(row.user.clone());
        }
        let place = self.places.number((user, <[f64; 3]>::from(row.position_m).map(bits)));
        if place == self.visits.len() {
            self.visits.push(Visits { first_line: row.line, gains: Vec::new() });
        }
        let frequency = self.frequencies.number(row.frequency_hz.map(bits));
        self.visits[place].gains.push((frequency, self.antennas.number(row.antenna.clone()), row.gain));
        self.antenna_lines.resize(self.antennas.keys.len(), row.line);
        let cure = "check that column";
        limits::at_most(limits::USERS, self.users.keys.len(), "the table", "users", cure)?;
        limits::at_most(limits::ANTENNAS, self.antennas.keys.len(), "the table", "antennas", cure)?;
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
    pub fn readings(mut self) -> Result<Vec<(String, Readings)>, Refusal> {
        let (rows, columns) = (self.antenna_order(), self.frequency_order());
        let mut users = vec![(Vec::new(), Vec::new()); self.users.keys.len()];
        for (place, mut visits) in std::mem::take(&mut self.visits).into_iter().enumerate() {
            let (user, position) = self.places.keys[place];
            let repeats = self.repeats(&visits, user)?;
            visits.gains.sort_by_key(|&(frequency, antenna, _)| (frequency, antenna));
            for repeat in 0..repeats {
                let gain = |row: usize, column: usize| {
                    visits.gains[(columns[column] * rows.len() + rows[row]) * repeats + repeat].2
                };
                users[user].0.push(Point::from(position.map(f64::from_bits)));
                users[user].1.push(DMatrix::from_fn(rows.len(), columns.len(), gain));
            }
        }
        let readings = users.into_iter().map(|(positions_m, channels)| Readings::new(positions_m, &channels));
        Ok(self.user_names.into_iter().zip(readings).collect())
    }

    /// How often a position was measured, which must be the same for every antenna and frequency.
    fn repeats(&self, visits: &Visits, user: usize) -> Result<usize, Refusal> {
        let antennas = self.antennas.keys.len();
        let mut counts = vec![0; self.frequencies.keys.len() * antennas];
        visits.gains.iter().for_each(|(frequency, antenna, _)| counts[frequency * antennas + antenna] += 1);
        let most = counts.iter().copied().max().unwrap_or_default();
        let Some(short) = counts.iter().position(|count| *count < most) else { return Ok(most) };
        let frequency = self.frequencies.keys[short / antennas].map(|hz| format!(" at {} Hz", f64::from_bits(hz)));
        Err(Refusal::invalid(format!(
            "at the position of line {}, user {} has {} rows for antenna {} (first on line {}){}, but {most} for another: give every \
             antenna and frequency a row at each position, with the position written alike, and none twice",
            visits.first_line,
            quoted(&self.user_names[user]),
            counts[short],
            quoted(&self.antennas.keys[short % antennas]),
            self.antenna_lines[short % antennas],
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
