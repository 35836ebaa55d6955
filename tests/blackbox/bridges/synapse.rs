//! The manual's settings on a real Synapse. It is slow to start, so the checks share one.

use reqwest::Method;
use serde_json::json;

use super::service::Service;
use crate::support::http::Response;
use crate::support::slapd::{Slapd, person, user_dn};
use crate::support::synapse::{Synapse, access_token};
use crate::support::tinode::outcome;

#[tokio::test]
#[ignore = "needs Synapse and slapd"]
async fn synapse_does_what_the_manual_says() {
    let mut slapd = Slapd::start().await;
    for login in ["12345", "_svc", "žofie"] {
        slapd.apply(&person(&user_dn(login), login, "their password"));
    }
    let service = Service::start(slapd.settings()).await;
    let synapse = Synapse::asking(service.server.address, &service.caller, &json!({})).await;

    a_password_kept_by_synapse_is_no_way_round_a_suspension(&service, &synapse).await;
    a_suspension_leaves_tokens_working_until_an_admin_locks_the_user(&service, &synapse).await;
    names_that_synapse_reserves_never_log_in(&service, &synapse).await;

    assert_eq!(synapse.log_in("=c5=beofie", "their password").await.status, 200);
    let wrong = synapse.log_in("=c5=beofie", "another password").await;
    assert_eq!(wrong.status, 403);
    slapd.stop();
    assert_eq!(synapse.log_in("=c5=beofie", "their password").await, wrong, "an outage looks like a wrong password");
}

async fn a_password_kept_by_synapse_is_no_way_round_a_suspension(service: &Service, synapse: &Synapse) {
    synapse.register("erin", "kept by Synapse").await;
    service.site.add_account("erin", "erin1234").await;
    assert_eq!(synapse.log_in("erin", "erin1234").await.status, 200);
    service.suspend("erin").await;
    for password in ["erin1234", "kept by Synapse"] {
        assert_eq!(synapse.log_in("erin", password).await.status, 403, "{password}");
    }
}

async fn a_suspension_leaves_tokens_working_until_an_admin_locks_the_user(service: &Service, synapse: &Synapse) {
    let dave = synapse.client(&access_token(&synapse.log_in("dave", "dave1234").await));
    service.suspend("dave").await;
    assert_eq!(dave.get("/_matrix/client/v3/account/whoami").await.status, 200);

    let admin = synapse.client(&synapse.register_admin("admin").await);
    let lock = admin.request(Method::PUT, "/_synapse/admin/v2/users/@dave:example.org").json(&json!({"locked": true}));
    assert_eq!(Response::to(lock).await.unwrap().status, 200);
    assert_eq!(dave.get("/_matrix/client/v3/account/whoami").await.json()["errcode"], "M_USER_LOCKED");
}

async fn names_that_synapse_reserves_never_log_in(service: &Service, synapse: &Synapse) {
    for (login, reason) in [("12345", "Numeric user IDs are reserved"), ("_svc", "may not begin with _")] {
        assert_eq!(outcome(&service.tinode().auth(&format!("{login}:their password")).await), "ok", "{login}");
        assert_eq!(synapse.log_in(login, "their password").await.status, 403, "{login}");
        assert!(synapse.daemon.log().contains(reason), "{}", synapse.daemon.log());
    }
}
