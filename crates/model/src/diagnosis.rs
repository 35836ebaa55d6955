//! The findings of `doctor`.

use std::fmt::Display;

use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Finding {
    pub section: String,
    pub step: &'static str,
    pub ok: bool,
    /// What was found; for a failure, its likely cause and the setting to change.
    pub detail: String,
}

const WARNING: &str = "warning: ";

impl Finding {
    pub fn is_warning(&self) -> bool {
        self.ok && self.detail.starts_with(WARNING)
    }
}

/// Collects findings, and shows each as it is made, because a step may take seconds.
pub struct Diagnosis {
    findings: Vec<Finding>,
    section: String,
    show: fn(previous: Option<&Finding>, &Finding),
}

impl Diagnosis {
    pub fn new(show: fn(previous: Option<&Finding>, &Finding)) -> Self {
        Self { findings: Vec::new(), section: String::new(), show }
    }

    pub fn section(&mut self, title: impl Into<String>) {
        self.section = title.into();
    }

    /// Records a step's outcome, and hands on its value if it has one.
    pub fn step<T>(
        &mut self,
        step: &'static str,
        outcome: Result<T, impl Display>,
        describe: impl FnOnce(&T) -> String,
    ) -> Option<T> {
        let detail = outcome.as_ref().map_or_else(|error| format!("{error:#}"), describe);
        let detail = detail.replace(char::is_control, " ");
        let finding = Finding { section: self.section.clone(), step, ok: outcome.is_ok(), detail };
        (self.show)(self.findings.last(), &finding);
        self.findings.push(finding);
        outcome.ok()
    }

    /// Records something that works, and is probably not what the operator wants.
    pub fn warn(&mut self, step: &'static str, detail: &str) {
        self.step(step, Ok::<_, &str>(()), |()| format!("{WARNING}{detail}"));
    }

    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }
}
