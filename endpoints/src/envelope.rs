//! The frame that Sunbird puts round every answer of its consumer API, and round a refused credential.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use chatauth_identity::time::{Clock, SystemClock};
use serde_json::{Value, json};
use uuid::Uuid;

pub struct Envelope {
    /// The end of the API's id, such as `consumer.create`.
    pub api: &'static str,
    /// The request's own id, which is echoed.
    pub msgid: Value,
}

impl Envelope {
    pub const GUARD: Self = Self { api: "verify", msgid: Value::Null };

    pub fn msgid_in(request: &Value) -> Value {
        request["params"]["msgid"].as_str().into()
    }

    pub fn success(&self, result: &Value) -> HttpResponse {
        HttpResponse::Ok().json(self.wrap(None, result))
    }

    pub fn failure(&self, status: StatusCode, code: &str, message: &str) -> HttpResponse {
        HttpResponse::build(status).json(self.wrap(Some((code, message)), &json!({})))
    }

    fn wrap(&self, failure: Option<(&str, &str)>, result: &Value) -> Value {
        let (err, errmsg) = failure.unzip();
        json!({
            "id": format!("ekstep.api.am.adminutil.{}", self.api),
            "ver": "1.0",
            "ets": SystemClock.now().millis(),
            "params": {
                "status": if failure.is_some() { "failed" } else { "successful" },
                "err": err,
                "errmsg": errmsg,
                "msgid": self.msgid,
                "resmsgid": Uuid::new_v4(),
            },
            "result": result,
        })
    }
}
