//! Turns a deserialiser's complaint into one that names the field and the cure.

/// Someone's text, shortened and escaped so that it is safe inside a message.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 48;
    let shown: String = text.chars().take(SHOWN).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}

/// "did you mean …?" if one of `known` is close to `word`, or else a list of them.
pub fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const LISTED: usize = 16;
    let word: String = word.trim().chars().take(64).flat_map(char::to_lowercase).collect();
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |name: &str| {
        let name = name.to_lowercase();
        // A dropped or different unit (`rate`, `wavelength_mm`) is the commonest slip.
        let same_stem = name.split('_').next() == word.split('_').next();
        strsim::normalized_damerau_levenshtein(&word, &name) + if same_stem { 0.5 } else { 0.0 }
    };
    match known.iter().map(|name| (likeness(name), name)).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, name)) if score >= 0.6 => format!("did you mean `{name}`?"),
        Some(_) if known.len() > LISTED => format!("use one of {}, …", known[..LISTED].join(", ")),
        Some(_) => format!("use one of {}", known.join(", ")),
        None => "none is known".into(),
    }
}

/// Rewords serde's `complaint` about the value at `path` (`.` for the top level).
pub fn explain(path: &str, complaint: &str) -> String {
    let path = if path == "." { "" } else { path };
    let child = |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
    if let Some((key, known)) = unknown_name(complaint, "unknown field `") {
        let parent = path.strip_suffix(key).unwrap_or(path).trim_end_matches('.');
        let place = if parent.is_empty() { String::new() } else { format!(" in {parent}") };
        format!("unknown key {}{place}: {}", quoted(key), suggestion(key, known))
    } else if let Some((value, known)) = unknown_name(complaint, "unknown variant `") {
        format!("{path} cannot be {}: {}", quoted(value), suggestion(value, known))
    } else if let Some(key) = complaint.strip_prefix("missing field `") {
        format!("{} is missing: add it", child(key.trim_end_matches('`')))
    } else if let Some(key) = complaint.strip_prefix("duplicate field `") {
        format!("{} is given twice: keep one", child(key.trim_end_matches('`')))
    } else {
        let complaint = in_plain_words(complaint.chars().take(400).collect());
        let joint = if complaint.starts_with("is ") || complaint.starts_with("has ") { " " } else { ": " };
        format!("{}{joint}{complaint}", if path.is_empty() { "the top level" } else { path })
    }
}

fn in_plain_words(complaint: String) -> String {
    let kind = match complaint.rsplit_once(", expected ") {
        Some((_, "f64")) => "a number",
        Some((_, "u8" | "u16" | "u32" | "u64" | "usize")) => "a whole number, 0 or more",
        Some((_, "i32")) => "a whole number",
        Some((_, "a sequence")) => "a list, which for tables is written [[name]]",
        Some((_, rust_name)) if rust_name.starts_with("struct ") => "a table of keys",
        _ => return complaint,
    };
    format!("{}, expected {kind}", complaint.rsplit_once(", expected ").unwrap_or_default().0)
}

fn unknown_name<'a>(complaint: &'a str, prefix: &str) -> Option<(&'a str, impl Iterator<Item = &'a str>)> {
    let (name, known) = complaint.strip_prefix(prefix)?.rsplit_once("`, expected ")?;
    Some((name, known.split('`').skip(1).step_by(2)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_misses_get_the_right_key_and_strangers_get_the_list() {
        let known = ["id", "rate_bps_hz", "aod", "aoa", "region_m", "reference_m"];
        for (word, meant) in [("rate", "rate_bps_hz"), ("AoD", "aod"), ("regoin_m", "region_m")] {
            assert_eq!(suggestion(word, known), format!("did you mean `{meant}`?"));
        }
        assert!(suggestion("colour", known).starts_with("use one of id, rate_bps_hz"));
    }

    #[test]
    fn quoting_keeps_control_characters_and_long_text_out() {
        assert_eq!(quoted("a\n\u{1b}b"), r#""a\n\u{1b}b""#);
        assert!(quoted(&"x".repeat(1000)).len() < 60);
    }
}
