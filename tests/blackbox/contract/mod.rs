//! Runs the cases under `fixtures/`, whose README describes the format.

mod case;
mod matrix;
mod pattern;
mod runner;
mod sunbird;
mod template;
mod tinode;
