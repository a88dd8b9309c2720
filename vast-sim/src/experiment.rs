//! Measurements of whole clusters. Each prints as a row of a Markdown table.

pub mod battle;
pub mod crowd;
mod grid;
pub mod overlay;
pub mod scaling;
