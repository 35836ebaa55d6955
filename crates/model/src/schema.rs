//! The JSON schemas of the types that are written as text, for the documents that are derived from types.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use super::{AccountId, EntryId, Level, Login, Tag, Uid};
use crate::time::Timestamp;

macro_rules! text {
    ($type:ty $(, $keyword:literal: $value:expr)?) => {
        impl JsonSchema for $type {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({"type": "string" $(, $keyword: $value)?})
            }
        }
    };
}

text!(AccountId, "format": "uuid");
text!(EntryId);
text!(Level, "enum": [Level::Anon, Level::Auth, Level::Root]);
text!(Login);
text!(Tag);
text!(Timestamp, "format": "date-time");
text!(Uid);
