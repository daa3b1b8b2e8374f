//! Checks on a fit that its leave-one-out error cannot make.

pub mod search_check;
