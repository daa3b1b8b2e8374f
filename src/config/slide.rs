//! The `[[slide]]` table.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct SlideConfig {
    pub user: String,
    pub port: String,
    pub min_mm: [f64; 3],
    pub max_mm: [f64; 3],
}

pub fn validate(slides: &[SlideConfig]) -> Result<(), String> {
    match slides.iter().position(|slide| (0..3).any(|axis| slide.min_mm[axis] > slide.max_mm[axis]))
    {
        Some(index) => Err(format!("slide[{index}].min_mm is above max_mm: swap them")),
        None => Ok(()),
    }
}
