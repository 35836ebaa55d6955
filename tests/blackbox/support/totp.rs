//! Stands in for an authenticator app. It shares no code with the product.

use std::time::{SystemTime, UNIX_EPOCH};

use ring::hmac;

use super::site::Site;

pub struct Authenticator {
    /// The seed in base32.
    pub secret: String,
}

impl Authenticator {
    /// Enrols the account, and reads the seed from the URI as an app does.
    pub async fn enrol(site: &Site, account: &str) -> Self {
        let enrolment = site.run(&["account", "totp", "enrol", account, "--json"]).await.json();
        let uri = reqwest::Url::parse(enrolment["uri"].as_str().unwrap()).unwrap();
        Self { secret: uri.query_pairs().find(|(name, _)| name == "secret").unwrap().1.into_owned() }
    }

    pub fn seed(&self) -> Vec<u8> {
        data_encoding::BASE32_NOPAD.decode(self.secret.as_bytes()).unwrap()
    }

    /// The code so many periods from now. The server takes that of 0 or 1 for at least another 30 seconds.
    pub fn code(&self, periods: i64) -> String {
        self.code_at(SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs().strict_add_signed(30 * periods))
    }

    /// Six digits that the server does not take now or soon.
    pub fn wrong_code(&self) -> String {
        let near: Vec<_> = (-2..=4).map(|periods| self.code(periods)).collect();
        (100_000..100_010).map(|code| code.to_string()).find(|code| !near.contains(code)).unwrap()
    }

    pub fn code_at(&self, seconds: u64) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, &self.seed());
        let mac = hmac::sign(&key, &(seconds / 30).to_be_bytes());
        let offset = usize::from(mac.as_ref().last().unwrap() % 16);
        let number = mac.as_ref()[offset..][..4].iter().fold(0, |number, &byte| number * 256 + u64::from(byte));
        format!("{:06}", number % (1 << 31) % 1_000_000)
    }
}
