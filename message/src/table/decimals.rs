//! Decimal points and commas. Either is read, unless it may just as well mark thousands.

use crate::Refusal;
use crate::text::quoted;

const MARKS: [char; 2] = ['.', ','];

/// How one column uses one mark.
#[derive(Clone, Default)]
struct MarkUse {
    /// It has a number such as 0,25, in which the mark can only be a decimal one.
    is_decimal: bool,
    /// The line, the column's title and the text of the first number such as 1,250.
    first_unclear: Option<(u64, String, String)>,
}

/// For each column, its use of each mark.
#[derive(Default)]
pub struct DecimalMarks(Vec<[MarkUse; 2]>);

impl DecimalMarks {
    /// The number as Rust writes it.
    pub fn plain(&mut self, text: &str, column: usize, title: &str, line: u64) -> String {
        let mut text = text.replace(['−', '–'], "-");
        text.retain(|letter| !matches!(letter, '\u{a0}' | '\u{202f}'));
        self.0.resize(self.0.len().max(column + 1), Default::default());
        for (mark, seen) in MARKS.into_iter().zip(&mut self.0[column]) {
            match thousands_marks(&text, mark) {
                0 => seen.is_decimal |= text.contains(mark),
                1 => drop(seen.first_unclear.get_or_insert_with(|| (line, title.to_owned(), quoted(&text)))),
                _ => return text.replace(mark, ""),
            }
        }
        text.replace(',', ".")
    }

    /// Refuses a column that shows no mark to be decimal, in a table where the other one is.
    pub fn check(&self) -> Result<(), Refusal> {
        for (mark, other) in [(0, 1), (1, 0)] {
            let mut unclear = self.0.iter().filter(|column| !column[mark].is_decimal);
            if self.0.iter().any(|column| column[other].is_decimal)
                && let Some((line, title, text)) = unclear.find_map(|column| column[mark].first_unclear.as_ref())
            {
                return Err(Refusal::invalid(format!(
                    "line {line}: {title} is {text}, which may be thousands, as other numbers have the decimal mark \
                     {:?}: use one decimal mark, and no thousands separator",
                    MARKS[other]
                )));
            }
        }
        Ok(())
    }
}

/// How many times `mark` stands in `text`, if that is a whole number in groups of three digits. Otherwise 0.
fn thousands_marks(text: &str, mark: char) -> usize {
    let mut groups = text.trim_start_matches(['-', '+']).split(mark);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let starts_well = groups
        .next()
        .is_some_and(|first| (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0'));
    if starts_well && groups.clone().all(|group| group.len() == 3 && is_digits(group)) { groups.count() } else { 0 }
}
