//! Seeded property tests of the wire parsers.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use chatauth_identity::Secret;
use chatauth_identity::model::{Features, Uid};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use super::{Failure, Request, fields, reply};

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_uid_survives_the_wire(number in 1u64..) {
        let text = URL_SAFE_NO_PAD.encode(number.to_le_bytes());
        prop_assert_eq!(text.parse::<Uid>().unwrap().to_string(), text);
    }

    #[test]
    fn a_uid_has_one_spelling(text in "[-_A-Za-z0-9+/=]{10,12}") {
        if let Ok(uid) = text.parse::<Uid>() {
            prop_assert_eq!(uid.to_string(), text);
        }
    }

    #[test]
    fn a_go_duration_is_the_sum_of_its_parts(hours in 0u64..100_000, thousandths in 0u64..1000, seconds in 0u64..10_000, micros in 0u64..5000) {
        let text = format!("{hours}.{thousandths:03}h{seconds}s{micros}µs");
        let expected = Duration::from_millis(hours * 3_600_000 + thousandths * 3600 + seconds * 1000) + Duration::from_micros(micros);
        prop_assert_eq!(fields::lifetime(&json!(text)), Some(expected));
    }

    #[test]
    fn a_number_means_the_same_in_seconds_and_nanoseconds(seconds in 1u64..1_000_000_000) {
        for number in [seconds, seconds * 1_000_000_000] {
            prop_assert_eq!(fields::lifetime(&json!(number)), Some(Duration::from_secs(seconds)));
        }
    }

    #[test]
    fn no_duration_exceeds_what_go_can_hold(text in "[+-]?([0-9.]{0,22}(h|m|s|ms|µs|ns|d| )?){1,3}") {
        prop_assert!(fields::lifetime(&json!(text)).is_none_or(|span| span <= fields::LONGEST));
    }

    #[test]
    fn features_agree_in_every_spelling(bits in any::<u16>()) {
        let expected = Features { validated: bits % 2 == 1, no_login: bits % 4 >= 2 };
        for spelling in [json!(bits), json!(bits.to_string()), json!(reply::letters(expected))] {
            prop_assert_eq!(fields::features(&spelling), Some(expected));
        }
    }

    #[test]
    fn a_secret_splits_at_its_first_colon(typed in "[^:]{0,40}", given in "(?s)(.|:){0,80}") {
        let parsed = fields::secret(&json!(STANDARD.encode(format!("{typed}:{given}"))));
        let Some(Secret::Password { login, password }) = parsed else { panic!("not a password") };
        prop_assert_eq!((login, password.expose()), (typed, given.as_str()));
    }

    #[test]
    fn a_complaint_never_quotes_the_value(name in "uid|authlvl|lifetime|features|tags|State", value in "hunter2[a-z!]{0,3}") {
        for body in [json!({ "rec": { name: value } }), json!({ "secret": value + "!" })] {
            let Err(Failure::Malformed(cause)) = Request::parse(body.to_string().as_bytes()) else { panic!("accepted") };
            prop_assert!(!cause.contains("hunter2"));
        }
    }
}

#[test]
fn durations_that_go_refuses_are_refused() {
    for text in ["1", "s", ".s", "1h 30m", "1d", "-5s", "1.2.3s", "5s3", "+", "2562048h", "1e3s"] {
        assert_eq!(fields::lifetime(&json!(text)), None, "{text}");
    }
    for (text, millis) in [("0", 0), ("+.5s", 500), ("1.s", 1000), ("1h30m", 5_400_000), ("1.5h", 5_400_000)] {
        assert_eq!(fields::lifetime(&json!(text)), Some(Duration::from_millis(millis)), "{text}");
    }
}
