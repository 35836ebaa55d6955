//! A slow server is not a dead one, and a dead one hides no other.

use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use tokio::net::{TcpSocket, TcpStream};

use super::doctor::doctor;
use super::{Chat, site, templated, through};
use crate::support::eventually;
use crate::support::ldap::{PASSWORD, delete, overlay, own_address};
use crate::support::relay::Relay;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::tinode::uid;

/// Every search holds this.
const SEARCH: &str = "objectClass";

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_slow_directory_logs_people_in_however_many_replicas_it_has() {
    let slapd = Slapd::start().await;
    // What is slow, and by how many milliseconds. The last is every request.
    let cases = [(SEARCH, 1600), (SEARCH, 3300), (PASSWORD, 3300), ("", 1100)];
    join_all(cases.into_iter().flat_map(|case| [(case, 1), (case, 2), (case, 5)]).map(
        async |((slow, millis), count)| {
            let relays = join_all((0..count).map(|_| Relay::to(slapd.address()))).await;
            let chat = Chat::on(slapd.directory(overlay(through(&relays), json!({"attributes": {"photo": []}})))).await;
            for relay in &relays {
                relay.delay(slow, Duration::from_millis(millis));
            }
            for _ in 0..2 {
                assert_eq!(chat.outcome("alice").await, "ok", "{slow:?} {millis} {count}");
            }
            chat.assert_none_down();
        },
    ))
    .await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_photo_that_comes_too_late_fails_no_login_and_marks_no_server_as_down() {
    let slapd = Slapd::start().await;
    let cases = [
        (json!({}), "jpegPhoto", 9000),
        (templated(), "jpegPhoto", 9000),
        // With the wait for the photo, this takes longer than a request usually may.
        (json!({"timeout": "7s"}), SEARCH, 5600),
    ];
    join_all(cases.map(async |(way, slow, millis)| {
        let relay = Relay::to(slapd.address()).await;
        let chat = Chat::on(overlay(slapd.directory(way.clone()), through([&relay]))).await;
        // A slow search earns the photo its longest wait.
        relay.delay("uid=bob", Duration::from_secs(2));
        assert_eq!(chat.outcome_of("bob:wrong").await, "failed", "{way}");
        relay.delay(slow, Duration::from_millis(millis));
        assert_eq!(chat.outcome("alice").await, "ok", "{way}");
        assert!(relay.saw("jpegPhoto"), "{way}");
        chat.assert_none_down();
    }))
    .await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_wrong_password_is_one_bind_however_slow_the_replicas_are() {
    let slapd = Slapd::start().await;
    let relays = join_all((0..3).map(|_| Relay::to(slapd.address()))).await;
    for (way, slow) in [(json!({}), SEARCH), (json!({}), "a wrong guess"), (templated(), "")] {
        let chat = Chat::on(overlay(slapd.directory(way.clone()), through(&relays))).await;
        for relay in &relays {
            relay.delay(slow, Duration::from_millis(1600));
        }
        let (outcome, traffic) = slapd.during(chat.outcome_of("alice:a wrong guess")).await;
        assert_eq!((outcome.as_str(), traffic.user_binds().len()), ("failed", 1), "{way} {slow}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn any_number_of_hung_replicas_is_waited_for_once() {
    let slapd = Slapd::start().await;
    join_all([json!({}), templated()].map(async |way| {
        let relays = join_all((0..9).map(|_| Relay::to(slapd.address()))).await;
        relays[..8].iter().for_each(Relay::hang);
        let chat = Chat::on(overlay(slapd.directory(way.clone()), through(&relays))).await;
        assert_eq!(chat.outcome("alice").await, "ok", "{way}");
        assert_eq!(chat.outcome("bob").await, "ok", "{way}");
        assert!(relays[..8].iter().all(|relay| !relay.saw("bob")), "{way}");
        let series = format!(r#"chatauth_directory_up{{directory="corp",url="ldap://{}"}}"#, relays[0].address);
        eventually("the probe to fail", async || {
            tokio::time::sleep(Duration::from_millis(200)).await;
            (chat.server.http().metric(&series).await == 0).then_some(())
        })
        .await;
    }))
    .await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_host_is_reached_at_its_last_address_whatever_is_wrong_with_the_others() {
    let slapd = Slapd::start().await;
    let [dropping, hanging, refusing] = [(); 3].map(|()| SocketAddr::new(own_address().into(), slapd.address().port()));
    // A listener whose queue is full drops packets.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(dropping).unwrap();
    let _full = (socket.listen(0).unwrap(), TcpStream::connect(dropping).await.unwrap());
    let hung = Relay::at(hanging, slapd.address()).await;
    hung.hang();
    for bad in [&[dropping][..], &[hanging], &[refusing], &[dropping, hanging, refusing]] {
        let urls = [format!("ldap://dc.test:{}", slapd.address().port())];
        let site = site(json!({"directories": [slapd.directory(json!({"urls": urls, "insecure_clear_text": true}))]}));
        let hosts: Vec<_> = bad.iter().chain([&slapd.address()]).map(|at| format!("{} dc.test\n", at.ip())).collect();
        site.write("hosts", hosts.concat());
        let hosts = site.path("hosts");
        let site =
            site.with_env("LD_PRELOAD", "libnss_wrapper.so").with_env("NSS_WRAPPER_HOSTS", hosts.to_str().unwrap());
        let report = doctor(&site, &[], "").await;
        let lookup = report["findings"].as_array().unwrap().iter().find(|finding| finding["step"] == "name lookup");
        assert!(lookup.unwrap()["detail"].as_str().unwrap().starts_with(&bad[0].ip().to_string()), "{report:#}");
        assert_eq!(report["ok"], true, "{report:#}");

        let chat = Chat::at(site).await;
        // In turn, because nss_wrapper can fail a look-up that overlaps another.
        for _ in 0..4 {
            assert_eq!(chat.outcome("alice").await, "ok", "{bad:?}");
        }
        chat.assert_none_down();
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_directory_that_hangs_leaves_time_for_the_users_of_another_and_for_local_accounts() {
    let (corp, branch) = (Slapd::start().await, Slapd::start().await);
    branch.apply(&delete(&user_dn("alice")));
    join_all([format!("alice:{PASSWORD}"), "local:password".to_owned()].map(async |secret| {
        let relay = Relay::to(branch.address()).await;
        let other = branch.directory(overlay(through([&relay]), json!({"name": "branch"})));
        let chat = Chat::with(json!({"directories": [corp.directory(json!({})), other], "local_accounts": true})).await;
        chat.first_login("alice", &uid(1)).await;
        chat.tinode.sign_up(&uid(2), "local:password").await;
        relay.hang();
        assert_eq!(chat.outcome_of(&secret).await, "ok", "{secret}");
        chat.assert_logged("a directory server is down");
    }))
    .await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn binds_that_wait_for_a_push_prompt_outlast_the_usual_deadline_and_hold_nobody_up() {
    let slapd = Slapd::start().await;
    let waiting: Vec<String> = (0..12).map(|number| format!("prompted{number}")).collect();
    for login in &waiting {
        slapd.add_user(login, "");
    }
    join_all([json!({}), templated()].map(async |way| {
        let relay = Relay::to(slapd.address()).await;
        relay.delay("uid=prompted", Duration::from_secs(9));
        let settings = overlay(through([&relay]), json!({"timeout": "60s", "pool_size": 2}));
        let chat = Chat::on(overlay(slapd.directory(way.clone()), settings)).await;
        let prompts = join_all(waiting[1..].iter().map(|login| chat.outcome(login)));
        let synapse = json!({"user": {"id": "@prompted0:example.org", "password": PASSWORD}});
        let http = chat.server.http();
        let all =
            async { tokio::join!(prompts, http.post("/_matrix-internal/identity/v1/check_credentials", &synapse)) };
        let mut all = std::pin::pin!(all);
        let meanwhile = async {
            eventually("the binds", async || waiting.iter().all(|login| relay.saw(&user_dn(login))).then_some(()))
                .await;
            chat.outcome("alice").await
        };
        tokio::select! {
            outcome = meanwhile => assert_eq!(outcome, "ok"),
            ended = &mut all => panic!("another login waited for the prompts: {ended:?}"),
        }
        let (outcomes, synapse) = all.await;
        assert_eq!(outcomes, ["ok"; 11], "{way}");
        assert_eq!(synapse.json()["auth"]["success"], true, "{way}");
        chat.assert_none_down();
    }))
    .await;
}
