//! When two spellings are one user's name.

use unicode_normalization::UnicodeNormalization;

/// The form in which names are compared. One system writes "é" as one character, and another as a letter and an accent.
/// Replies keep the sender's own spelling, since its program looks that up.
pub fn canonical_id(id: &str) -> String {
    if id.is_ascii() { id.into() } else { id.nfc().collect() }
}
