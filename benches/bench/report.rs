//! Statistics and printing.

use std::fmt::Display;
use std::time::Duration;

use crate::load::Round;

pub fn row(label: &str, value: impl Display) {
    println!("  {label:<28}{value}");
}

/// A figure beside its target. A miss is printed and is no failure, since machines differ.
pub fn target(label: &str, value: impl Display, target: &str, is_met: bool) {
    let verdict = if is_met { "met" } else { "MISSED" };
    row(label, format!("{value}  (target {target}: {verdict})"));
}

pub fn latencies(label: &str, times: &[Duration]) {
    if times.is_empty() {
        return row(label, "none");
    }
    let millis: Vec<_> = times.iter().map(|time| time.as_secs_f64() * 1000.0).collect();
    let [median, p99, max] = [50, 99, 100].map(|percent| percentile(&millis, percent));
    let count = times.len();
    row(label, format!("median {median:.1} ms, p99 {p99:.1} ms, max {max:.1} ms, of {count}"));
}

pub fn rounds(label: &str, rounds: &[Round]) {
    let rates: Vec<_> = rounds.iter().map(Round::per_second).collect();
    row(label, format!("{:.1}/s", percentile(&rates, 50)));
    let times: Vec<_> = rounds.iter().flat_map(|round| &round.latencies).copied().collect();
    latencies("", &times);
}

/// The median of the ratios of rounds that ran next to each other.
pub fn ratio(label: &str, ours: &[Round], theirs: &[Round], wanted: impl Into<Option<f64>>) {
    let ratios: Vec<_> =
        ours.iter().zip(theirs).map(|(ours, theirs)| ours.per_second() / theirs.per_second()).collect();
    let [least, median, most] = [0, 50, 100].map(|percent| percentile(&ratios, percent));
    let ratio = format!("{median:.2}x, rounds from {least:.2} to {most:.2}");
    match wanted.into() {
        Some(wanted) => target(label, ratio, &format!("{wanted}x"), median >= wanted),
        None => row(label, ratio),
    }
}

/// By nearest rank.
pub fn percentile(values: &[f64], percent: usize) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() * percent).div_ceil(100).saturating_sub(1)]
}
