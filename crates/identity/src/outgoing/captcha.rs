//! reCAPTCHA, or a service that answers as it does.

use serde::{Deserialize, Serialize};

use super::{SafeUrl, plain_http_client, read_limited};
use crate::Unavailable;
use crate::passwords::Password;

const VERIFY_URL: &str = "https://www.google.com/recaptcha/api/siteverify";
const SCRIPT_URL: &str = "https://www.google.com/recaptcha/api.js";

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CaptchaSettings {
    /// Your reCAPTCHA site key, of the v2 checkbox type.
    pub site_key: String,
    /// The secret key that belongs to `site_key`.
    #[serde(skip_serializing)]
    pub secret_key: Password,
    /// The URL at which chatauth checks a person's answer. Default: Google's.
    pub verify_url: Option<SafeUrl>,
    /// The URL of the script that chatauth's reCAPTCHA page loads. Default: Google's.
    pub script_url: Option<SafeUrl>,
}

impl CaptchaSettings {
    pub fn script_url(&self) -> &str {
        self.script_url.as_ref().map_or(SCRIPT_URL, |url| url.url().as_str())
    }
}

pub struct Captcha {
    http: reqwest::Client,
    pub settings: CaptchaSettings,
}

#[derive(Deserialize)]
struct Verdict {
    success: bool,
    #[serde(default, rename = "error-codes")]
    errors: Vec<String>,
}

impl Captcha {
    pub fn new(settings: &CaptchaSettings) -> Result<Self, String> {
        Ok(Self { http: plain_http_client(None)?, settings: settings.clone() })
    }

    /// Whether a person solved the CAPTCHA.
    pub async fn check(&self, response: &str) -> Result<bool, Unavailable> {
        let url = self.settings.verify_url.as_ref().map_or(VERIFY_URL, |url| url.url().as_str());
        let form = [("secret", self.settings.secret_key.expose()), ("response", response)];
        let ask = async {
            let answer = self.http.post(url).form(&form).send().await?.error_for_status()?;
            let verdict: Verdict = serde_json::from_slice(&read_limited(answer, 1 << 16).await?)
                .map_err(|_| Unavailable::new("the answer is not a verdict"))?;
            if verdict.errors.iter().any(|error| error.ends_with("-input-secret")) {
                return Err(Unavailable::new("public.recaptcha.secret_key was refused"));
            }
            Ok(verdict.success)
        };
        ask.await.map_err(|cause| Unavailable::new(format_args!("reCAPTCHA: {cause}")))
    }
}
