//! What a file's name says of its sweep: the position, and perhaps the user and the antenna.

use std::path::Path;

use optimizer::channel::Point;

use super::lengths::{AXES, number, starts_with_digit, unit, unit_apart};
use super::parameters::digits;
use super::pattern::NamePattern;

pub const CURE: &str = "name the files like x12.5mm_y-3mm, or say how they are named, as in --names 'scan_{x}_{y}'";
const BETWEEN_AXIS_AND_NUMBER: [char; 9] = ['_', ' ', '=', ':', '(', ')', '[', ']', '@'];

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Coordinate {
    pub value: f64,
    pub unit_m: Option<f64>,
    /// As in `x-5`, where the hyphen may be no sign.
    pub is_hyphenated: bool,
    /// As in `x2_5mm`, which is 2.5 mm unless a name like `x1_y2_5mm` shows otherwise.
    pub is_split: bool,
    /// As in `x2_5` and `x2in`.
    pub is_unclear: bool,
}

#[derive(Clone, Default, PartialEq)]
pub struct Name {
    pub axes: [Option<Coordinate>; 3],
    pub user: Option<String>,
    pub antenna: Option<String>,
    /// As in `10mm_20mm`, which is read as x and y.
    pub lacks_axis_letters: bool,
    /// As in `x5mm-y3mm`.
    pub has_hyphens_between: bool,
    /// Words that look like a coordinate, and were not taken for one.
    pub unread: Vec<String>,
}

/// The name without its ending, and the ending. `x1.5mm` has none.
pub fn split_extension(name: &str) -> (&str, &str) {
    let is_ending = |text: &str| text.starts_with(char::is_alphabetic) && text.chars().all(char::is_alphanumeric);
    name.rsplit_once('.').filter(|(_, ending)| is_ending(ending)).unwrap_or((name, ""))
}

/// Whether a folder's name, such as `ue2` or `x10mm`, says something of the sweeps in it and nothing else.
pub fn is_sweep_folder(name: &str) -> bool {
    folder(name).is_some()
}

fn folder(name: &str) -> Option<Name> {
    let words = Words::new(name);
    let is_plain = words.others.is_empty() && words.lengths.is_empty();
    words.name().ok().filter(|name| is_plain && name.parts().contains(&true))
}

impl Name {
    /// The error is a sentence with its cure.
    pub fn new(path: &Path, pattern: Option<&NamePattern>) -> Result<Name, String> {
        let file = path.file_name().unwrap_or_default().to_string_lossy();
        let stem = split_extension(&file).0;
        let mut name = pattern.map_or_else(|| Words::new(stem).name(), |pattern| pattern.read(stem))?;
        for above in path.ancestors().skip(1).map_while(|above| folder(above.file_name()?.to_str()?)) {
            name.axes = [0, 1, 2].map(|axis| name.axes[axis].or(above.axes[axis]));
            name.user = name.user.or(above.user);
            name.antenna = name.antenna.or(above.antenna);
        }
        Ok(name)
    }

    /// Which of x, y, z, the user and the antenna it gives.
    pub fn parts(&self) -> [bool; 5] {
        let [x, y, z] = self.axes.map(|axis| axis.is_some());
        [x, y, z, self.user.is_some(), self.antenna.is_some()]
    }

    pub fn has_position(&self) -> bool {
        self.axes.iter().any(Option::is_some)
    }

    /// `unit_m` stands in for a unit that the name lacks.
    pub fn position_m(&self, unit_m: Option<f64>) -> Result<Point, String> {
        let metres = |axis: usize| match self.axes[axis] {
            Some(own) if own.value != 0.0 => own.unit_m.or(unit_m).map(|unit_m| own.value * unit_m).ok_or_else(|| {
                format!(
                    "{0} in the file's name lacks its unit: write it like {0}12.5mm, or give --position-unit",
                    AXES[axis]
                )
            }),
            _ => Ok(0.0),
        };
        Ok(Point::new(metres(0)?, metres(1)?, metres(2)?))
    }
}

/// A name, taken apart.
#[derive(Default)]
struct Words {
    coordinates: Vec<(usize, Coordinate)>,
    /// Those with no axis, each with its text.
    lengths: Vec<(String, Coordinate)>,
    others: Vec<String>,
    /// A unit after the last coordinate and apart from it, as in `x1_y2_mm`.
    closing_unit_m: Option<f64>,
    name: Name,
}

impl Words {
    fn new(stem: &str) -> Words {
        let mut text = String::new();
        for (letter, before) in stem.chars().zip(" ".chars().chain(stem.chars())) {
            text.extend((matches!(letter, 'X' | 'Y' | 'Z') && before.is_lowercase()).then_some('_'));
            text.extend(if matches!(letter, '−' | '–') { '-' } else { letter }.to_lowercase());
        }
        let (mut words, mut rest) = (Words::default(), text.as_str());
        while !rest.is_empty() {
            let before = &text[..text.len() - rest.len()];
            rest = (words.take_coordinate(before, rest))
                .or_else(|| words.take_label(rest))
                .or_else(|| words.take_length(before, rest))
                .unwrap_or_else(|| words.take_other(rest));
        }
        words
    }

    /// This and the next three take the start of `text`, and give the rest.
    fn take_coordinate<'a>(&mut self, before: &str, text: &'a str) -> Option<&'a str> {
        let text = without_position(text);
        let axis = AXES.iter().position(|letter| text.starts_with(*letter))?;
        let apart = without_position(text[1..].trim_start_matches(BETWEEN_AXIS_AND_NUMBER));
        let apart = apart.trim_start_matches(BETWEEN_AXIS_AND_NUMBER);
        // As in `x[mm]=5`. A lone m may as well be a minus.
        let (leading_unit_m, apart) = match unit(apart).filter(|(unit_m, _)| *unit_m < 1.0) {
            Some((unit_m, rest)) => (Some(unit_m), rest.trim_start_matches(BETWEEN_AXIS_AND_NUMBER)),
            None => (None, apart),
        };
        let (mut own, after) = length(apart)?;
        own.is_hyphenated = apart.starts_with('-') && text[..text.len() - apart.len()].ends_with(char::is_alphabetic);
        self.name.has_hyphens_between |=
            apart.starts_with("--") || (before.ends_with('-') && !self.coordinates.is_empty());
        let closing = unit_apart(after).filter(|_| own.unit_m.is_none());
        self.closing_unit_m = closing.map(|(unit_m, _)| unit_m);
        own.unit_m = own.unit_m.or(self.closing_unit_m).or(leading_unit_m);
        let rest = closing.map_or(after, |(_, rest)| rest);
        own.is_unclear = own.unit_m.is_none() && !ends_number(rest);
        self.coordinates.push((axis, own));
        Some(rest)
    }

    fn take_label<'a>(&mut self, text: &'a str) -> Option<&'a str> {
        let (word, rest) = text.split_at(text.find(|letter: char| !letter.is_alphabetic())?);
        let (count, rest) = digits(rest.strip_prefix(['_', '-', '=', ' ']).unwrap_or(rest));
        let label = match word {
            _ if count.is_empty() || !(ends_number(rest) || rest.starts_with(['_', '-', ' '])) => return None,
            "ue" | "user" => &mut self.name.user,
            "ant" | "antenna" | "element" | "rx" => &mut self.name.antenna,
            _ => return None,
        };
        // A name such as `rx1_ant2` has two levels.
        *label = Some(label.take().unwrap_or_default() + word + count);
        Some(rest)
    }

    fn take_length<'a>(&mut self, before: &str, text: &'a str) -> Option<&'a str> {
        let signed = without_position(text);
        let (mut own, rest) = length(signed)?;
        own.unit_m.filter(|_| !rest.starts_with(char::is_alphabetic))?;
        let spelled = &signed[..signed.len() - rest.len()];
        own.is_hyphenated =
            signed.starts_with('-') && (signed.len() < text.len() || before.ends_with(char::is_alphanumeric));
        own.is_unclear = own.is_split || spelled.contains(',');
        self.lengths.push((spelled.to_owned(), own));
        Some(rest)
    }

    fn take_other<'a>(&mut self, text: &'a str) -> &'a str {
        let ends_word = |&(at, letter): &(usize, char)| {
            let is_point = letter == '.' && at > 0 && starts_with_digit(&text[at + 1..]);
            !letter.is_alphanumeric() && !is_point
        };
        match text.char_indices().find(ends_word).unwrap_or((text.len(), ' ')) {
            (0, mark) => &text[mark.len_utf8()..],
            (end, _) => {
                self.others.push(text[..end].to_owned());
                &text[end..]
            }
        }
    }

    fn name(self) -> Result<Name, String> {
        let Words { mut coordinates, lengths, others, closing_unit_m, mut name } = self;
        let unclear = || format!("the position in the file's name is not clear: {CURE}");
        if coordinates.is_empty() && !lengths.is_empty() {
            let is_axis = |word: &String| matches!(word.split(is_decimal).next(), Some("x" | "y" | "z"));
            if lengths.len() > AXES.len() || others.iter().any(is_axis) {
                return Err(unclear());
            }
            coordinates = lengths.iter().map(|(_, own)| *own).enumerate().collect();
            (name.lacks_axis_letters, name.has_hyphens_between) = (true, true);
        } else {
            name.unread.extend(lengths.into_iter().map(|(text, _)| text));
        }
        for (axis, slot) in name.axes.iter_mut().enumerate() {
            let mut own: Vec<Coordinate> = coordinates.iter().filter(|own| own.0 == axis).map(|own| own.1).collect();
            // A model's name such as X310 may stand beside the coordinate.
            if own.iter().any(|own| own.unit_m.is_some()) {
                own.retain(|own| own.unit_m.is_some());
            }
            *slot = own.pop();
            if !own.is_empty() {
                return Err(unclear());
            }
        }
        let any = |test: fn(&Coordinate) -> bool| name.axes.iter().flatten().any(test);
        if any(|own| own.is_unclear) || (any(|own| own.is_split) && any(|own| own.unit_m.is_none())) {
            return Err(unclear());
        }
        if name.axes.iter().flatten().filter(|own| own.unit_m.is_some()).count() == 1 {
            name.axes.iter_mut().flatten().for_each(|own| own.unit_m = own.unit_m.or(closing_unit_m));
        }
        let lacks_x = name.axes[0].is_none();
        name.unread.extend(others.into_iter().filter(|word| {
            let ending = &word[word.trim_end_matches(char::is_alphabetic).len()..];
            let is_length = ending.len() < word.len() && unit(ending).is_some();
            is_length || (lacks_x && word.trim_end_matches(is_decimal).ends_with('x'))
        }));
        Ok(name)
    }
}

fn is_decimal(letter: char) -> bool {
    letter.is_ascii_digit() || letter == '.'
}

fn without_position(text: &str) -> &str {
    text.strip_prefix("position").or_else(|| text.strip_prefix("pos")).unwrap_or(text)
}

/// Whether a number with no unit is whole where `rest` starts.
fn ends_number(rest: &str) -> bool {
    let goes_on = rest.strip_prefix(['_', '-', '.', ',']).is_some_and(starts_with_digit);
    !goes_on && (rest.starts_with(AXES) || !rest.starts_with(char::is_alphabetic))
}

/// The number at the start of `text` with the unit that is joined to it, and the rest.
fn length(text: &str) -> Option<(Coordinate, &str)> {
    let text = if text.starts_with("--") { &text[1..] } else { text };
    let (value, rest) = number(text)?;
    let split = rest.strip_prefix('_').map(digits).filter(|(fraction, _)| !fraction.is_empty());
    let split = split.and_then(|(fraction, after)| {
        let joined = format!("{}.{fraction}", &text[..text.len() - rest.len()]);
        let value = number(&joined).filter(|(_, left)| left.is_empty())?.0;
        let (unit_m, after) = unit(after)?;
        Some((Coordinate { value, unit_m: Some(unit_m), is_split: true, ..Coordinate::default() }, after))
    });
    split.or_else(|| {
        let (unit_m, rest) = unit(rest).map_or((None, rest), |(unit_m, rest)| (Some(unit_m), rest));
        Some((Coordinate { value, unit_m, ..Coordinate::default() }, rest))
    })
}
