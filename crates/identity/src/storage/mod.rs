//! How the areas and the features use the store.

pub mod db;
pub mod jobs;
pub mod records;
pub mod tickets;
