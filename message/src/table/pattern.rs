//! File names whose form the user gives, such as `scan_{x}_{y}_*`.

use std::str::FromStr;

use super::lengths::{number, starts_with_digit, unit_apart};
use super::names::{Coordinate, Name, split_extension};
use crate::UserId;

/// Each multiplies the ways in which a name is tried.
const MOST_STARS: usize = 3;
const FIELDS: [(&str, Piece); 6] = [
    ("{x}", Piece::Axis(0)),
    ("{y}", Piece::Axis(1)),
    ("{z}", Piece::Axis(2)),
    ("{user}", Piece::User),
    ("{antenna}", Piece::Antenna),
    ("*", Piece::Any),
];

#[derive(Clone, Copy, PartialEq)]
enum Piece {
    Letter(char),
    Axis(usize),
    User,
    Antenna,
    Any,
}

/// A name in which `{x}`, `{y}`, `{z}`, `{user}`, `{antenna}` and `*` stand for what changes from file to file.
#[derive(Clone)]
pub struct NamePattern(Vec<Piece>);

impl FromStr for NamePattern {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (mut pieces, mut rest) = (Vec::new(), split_extension(text).0);
        while let Some(letter) = rest.chars().next() {
            let field = FIELDS.into_iter().find_map(|(text, piece)| Some((piece, rest.strip_prefix(text)?)));
            let (piece, after) = field.unwrap_or((Piece::Letter(letter), &rest[letter.len_utf8()..]));
            pieces.push(piece);
            rest = after;
        }
        let count = |piece: Piece| pieces.iter().filter(|own| **own == piece).count();
        let is_too_often = |piece| count(piece) > if piece == Piece::Any { MOST_STARS } else { 1 };
        if count(Piece::Letter('{')) > 0 || FIELDS.into_iter().any(|(_, piece)| is_too_often(piece)) {
            return Err("use {x}, {y}, {z}, {user} and {antenna} at most once each, and * at most three times");
        }
        Ok(NamePattern(pieces))
    }
}

impl NamePattern {
    pub(super) fn read(&self, stem: &str) -> Result<Name, String> {
        let mut found = Vec::new();
        search(&self.0, stem, 0, &Name::default(), &mut found);
        match (found.pop(), found.is_empty()) {
            (Some(name), true) => Ok(name),
            (Some(_), false) => Err("the file's name fits --names in more than one way: spell out more of it".into()),
            (None, _) => Err("the file's name does not fit --names: put * for what else changes".into()),
        }
    }
}

/// Adds the ways in which `pieces` fit `stem` from `at` on, until two differ.
fn search(pieces: &[Piece], stem: &str, at: usize, name: &Name, found: &mut Vec<Name>) {
    let Some((piece, later)) = pieces.split_first() else {
        if at == stem.len() && !found.contains(name) {
            found.push(name.clone());
        }
        return;
    };
    if let Piece::Letter(letter) = piece {
        if stem[at..].starts_with(*letter) {
            search(later, stem, at + letter.len_utf8(), name, found);
        }
        return;
    }
    for end in (at..=stem.len()).filter(|end| stem.is_char_boundary(*end)) {
        if found.len() < 2
            && let Some(name) = filled(name, *piece, &stem[at..end], &stem[end..])
        {
            search(later, stem, end, &name, found);
        }
    }
}

/// `name`, with `text` in the place of `piece`.
fn filled(name: &Name, piece: Piece, text: &str, rest: &str) -> Option<Name> {
    let label = || Some(text.to_owned()).filter(|text| !text.is_empty() && UserId::check(text).is_ok());
    let mut name = name.clone();
    match piece {
        Piece::Axis(_) if starts_with_digit(rest.trim_start_matches('.')) => return None,
        Piece::Axis(axis) => {
            let value = number(&text.to_lowercase()).filter(|(_, left)| left.is_empty())?.0;
            let unit_m = unit_apart(&rest.to_lowercase()).map(|(unit_m, _)| unit_m);
            name.axes[axis] = Some(Coordinate { value, unit_m, ..Coordinate::default() });
        }
        Piece::User => name.user = Some(label()?),
        Piece::Antenna => name.antenna = Some(label()?),
        Piece::Any | Piece::Letter(_) => {}
    }
    Some(name)
}
