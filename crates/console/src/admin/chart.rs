//! The logins of the last day as stacked bars. The policy forbids inline styles, so it is an SVG.

use askama::Template;
use askama::filters::HtmlSafe;
use chatauth_identity::web::LoginCounts;

const HEIGHT: u64 = 100;

#[derive(Template)]
#[template(path = "admin/chart.html")]
pub(super) struct Chart(pub Vec<LoginCounts>);

impl HtmlSafe for Chart {}

struct Part {
    tone: &'static str,
    top: u64,
    height: u64,
}

fn parts(hour: &LoginCounts) -> [(&'static str, &'static str, u64); 3] {
    [("info", "Accepted", hour.accepted), ("warn", "Refused", hour.refused), ("bad", "Outage", hour.unavailable)]
}

impl Chart {
    fn peak(&self) -> u64 {
        self.0.iter().map(LoginCounts::total).max().unwrap_or(0)
    }

    /// The tone, the label and the sum of each outcome.
    fn totals(&self) -> [(&'static str, &'static str, u64); 3] {
        let add = |sums: [(_, _, u64); 3], hour| {
            let parts = parts(hour);
            std::array::from_fn(|place| (parts[place].0, parts[place].1, sums[place].2 + parts[place].2))
        };
        self.0.iter().fold([("", "", 0); 3], add)
    }

    /// From the bottom up. Rounded up, so that a single outage shows beside thousands of logins.
    fn bar(&self, hour: &LoginCounts) -> Vec<Part> {
        let mut top = HEIGHT;
        let stack = |(tone, _, count): (_, _, u64)| {
            let height = (count * (HEIGHT - 3)).div_ceil(self.peak());
            top -= height;
            Part { tone, top, height }
        };
        parts(hour).into_iter().filter(|(.., count)| *count > 0).map(stack).collect()
    }

    fn clock(hour: &LoginCounts) -> String {
        format!("{:02}:00", hour.hour.millis() / 3_600_000 % 24)
    }
}
