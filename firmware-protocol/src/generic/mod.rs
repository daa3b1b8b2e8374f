//! The generic protocol, which any stage can be made to speak. `docs/reference/generic.md` defines it.

pub(crate) mod codec;
mod driver;
mod judge;

use std::fmt;

pub(crate) use driver::StageConversation;

use crate::spec::Spec;

/// A slide on a stage that speaks the generic protocol.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GenericSlide {
    /// Its geometry.
    pub spec: Spec,
    /// What the stage wants to hear before it obeys.
    pub token: Option<Token>,
    /// Whether the link can garble bytes, as a serial line can and TCP cannot.
    pub link_is_noisy: bool,
}

impl GenericSlide {
    /// A slide with no token, on a link that does not garble bytes.
    pub fn new(spec: Spec) -> Self {
        GenericSlide { spec, token: None, link_is_noisy: false }
    }
}

/// A secret that is one word of a line. It is left out of `Debug`, and so of logs.
#[derive(Clone, PartialEq, Eq)]
pub struct Token(String);

impl Token {
    const LENGTHS: std::ops::RangeInclusive<usize> = 8..=128;

    /// None unless `text` is 8 to 128 letters, digits, or any of `-_+/=.`.
    pub fn new(text: &str) -> Option<Token> {
        let is_plain = text.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_+/=.".contains(letter));
        (is_plain && Token::LENGTHS.contains(&text.len())).then(|| Token(text.into()))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Token(..)")
    }
}
