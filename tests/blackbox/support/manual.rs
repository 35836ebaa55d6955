//! Parts of the manual, so that a test can follow it as an operator does.

use std::fs;
use std::path::Path;

/// The section of a page under `docs/` whose heading starts with `heading`.
pub fn section(page: &str, heading: &str) -> String {
    let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(page)).unwrap();
    let section = text.split("\n## ").find(|section| section.starts_with(heading));
    section.unwrap_or_else(|| panic!("{page} has no section {heading:?}")).to_owned()
}

/// That section's first block of code in `language`.
pub fn block(page: &str, heading: &str, language: &str) -> String {
    let section = section(page, heading);
    let block = section.split_once(&format!("```{language}\n")).and_then(|(_, rest)| rest.split_once("```"));
    block.unwrap_or_else(|| panic!("{heading:?} in {page} has no {language}")).0.to_owned()
}
