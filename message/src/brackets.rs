//! Follows the quotes and brackets of JSON text, and gives up at the first sign that they are not what they seem.

/// Text that has been refused is still followed, to this depth.
const DEEPEST: usize = 1024;

/// Why there is no telling where a message ends.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Ambiguity {
    #[error("is cut short, with a quote or a bracket left open")]
    LeftOpen,
    #[error("closes a bracket that it did not open")]
    WrongBracket,
    #[error("lacks a comma, has a stray quote, or is cut short")]
    NoSeparator,
    #[error("has {0:?} outside quotes")]
    Stray(char),
    #[error("is nested far too deep")]
    TooDeep,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Token {
    /// The start, an opening bracket, a comma or a colon: a value may follow.
    #[default]
    Separator,
    /// A number, or a word such as `true` or `NaN`.
    Word,
    /// A string or a closing bracket.
    Closed,
}

#[derive(Default)]
pub struct Brackets {
    /// The closing brackets that are due, innermost last.
    due: Vec<char>,
    /// The quote that ends the string being read.
    quote: Option<char>,
    is_escaped: bool,
    last: Token,
}

impl Brackets {
    /// As if a `[` had just been read.
    pub fn in_list() -> Self {
        Brackets { due: vec![']'], ..Brackets::default() }
    }

    pub fn depth(&self) -> usize {
        self.due.len()
    }

    pub fn is_in_string(&self) -> bool {
        self.quote.is_some()
    }

    #[inline]
    pub fn follow(&mut self, character: char) -> Result<(), Ambiguity> {
        match self.quote {
            Some(_) if matches!(character, '\n' | '\r') => return Err(Ambiguity::LeftOpen),
            Some(_) if self.is_escaped => self.is_escaped = false,
            Some(quote) if character == quote => self.quote = None,
            Some(_) => self.is_escaped = character == '\\',
            None => self.last = self.token(character)?,
        }
        Ok(())
    }

    /// A lost or stray quote turns strings inside out. It shows as two values with nothing between them.
    #[inline]
    fn token(&mut self, character: char) -> Result<Token, Ambiguity> {
        let is_outside = self.due.is_empty();
        match character {
            ' ' | '\t' | '\n' | '\r' => Ok(self.last),
            // This is a key, so the start of its object was missed.
            ':' if is_outside => Err(Ambiguity::Stray(':')),
            ',' | ':' => Ok(Token::Separator),
            '}' | ']' => (self.due.pop() == Some(character)).then_some(Token::Closed).ok_or(Ambiguity::WrongBracket),
            '{' | '[' | '"' | '\'' if self.last != Token::Separator => Err(Ambiguity::NoSeparator),
            '{' | '[' if self.depth() == DEEPEST => Err(Ambiguity::TooDeep),
            '{' | '[' => {
                self.due.push(if character == '{' { '}' } else { ']' });
                Ok(Token::Separator)
            }
            // Python prints a dictionary with single quotes. It is refused later, but its end is plain.
            '"' | '\'' => {
                self.quote = Some(character);
                Ok(Token::Closed)
            }
            _ if self.last == Token::Closed => Err(Ambiguity::NoSeparator),
            '0'..='9' | 'a'..='z' | 'A'..='Z' | '+' | '-' | '.' | '_' => Ok(Token::Word),
            _ if is_outside => Ok(Token::Word),
            // It may begin a comment or some other quoting, in which brackets do not count.
            _ => Err(Ambiguity::Stray(character)),
        }
    }
}
