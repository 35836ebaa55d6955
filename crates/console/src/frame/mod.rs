//! What every page is built from: who is asking, what they posted, and the ways to answer.

mod access;
pub(crate) mod assets;
mod cookie;
mod field;
pub(crate) mod forgery;
mod form;
pub(crate) mod gate;
mod html;
mod look;
mod moment;
mod page;
mod problem;
mod qr_code;
mod repeats;
mod visit;

pub(crate) use access::{Admin, Enrolling, Person, Role, only_admins};
pub(crate) use field::{Choice, Field};
pub(crate) use form::Form;
pub(crate) use html::{get, post, redirect};
pub(crate) use look::Look;
pub(crate) use moment::{Moment, day, exact, in_words};
pub(crate) use page::{Frame, Tab, show, show_form};
pub(crate) use problem::{Outcome, Problem, sentence};
pub(crate) use qr_code::QrCode;
pub(crate) use visit::Visit;
