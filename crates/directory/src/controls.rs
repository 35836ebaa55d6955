//! Reads the controls of an answer. ldap3's own parsers panic on what they do not expect.

use ldap3::asn1::{StructureTag, parse_tag};
use ldap3::controls::{Control, RawControl};

pub fn find<'a>(controls: &'a [Control], oid: &str) -> Option<&'a RawControl> {
    controls.iter().map(|control| &control.1).find(|control| control.ctype == oid)
}

/// `None` unless its value is a well-formed sequence.
pub fn fields(control: &RawControl) -> Option<impl Iterator<Item = StructureTag> + use<>> {
    Some(parse_tag(control.val.as_deref()?).ok()?.1.expect_constructed()?.into_iter())
}
