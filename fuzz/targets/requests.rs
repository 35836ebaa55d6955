//! A request to every listener, in process, from a user who is signed in. Its first line is a method and a path, its
//! second an `X-Forwarded-For`, and the rest its body. Bad input is never answered as a fault of ours.

#![no_main]
#![expect(clippy::unwrap_used, reason = "a panic is how a fuzzer reports")]

use std::cell::RefCell;
use std::sync::Arc;

use actix_web::http::header::HeaderValue;
use actix_web::http::{Method, StatusCode, Uri};
use actix_web::test::{self, TestRequest};
use actix_web::web::Bytes;
use chatauth_endpoints::{Listener, Settings, Shared};
use chatauth_fuzz::{Core, SOURCE};
use chatauth_identity::model::{AccountKey, Login, TokenSecret};
use chatauth_identity::passwords::Password;
use chatauth_identity::{NewAccount, NewDevice};
use futures_util::future::LocalBoxFuture;

type Service = Box<dyn Fn(TestRequest) -> LocalBoxFuture<'static, (StatusCode, Bytes)>>;

struct Site {
    services: Vec<Service>,
    token: RefCell<TokenSecret>,
    core: Core,
}

impl Site {
    fn start() -> Self {
        let (core, mut settings) = (Core::start(), Settings::default());
        "example.org".clone_into(&mut settings.public.server_name);
        settings.public.trusted_proxies.push("127.0.0.0/8".to_owned().try_into().unwrap());
        let shared = Arc::new(Shared::new(Arc::clone(&core.identity), settings));
        let service = |listener: Listener| -> Service {
            let app =
                &*Box::leak(Box::new(core.runtime.block_on(test::init_service(listener.app(Arc::clone(&shared))))));
            Box::new(move |request| {
                Box::pin(async move {
                    let response = test::call_service(app, request.to_request()).await;
                    (response.status(), test::read_body(response).await)
                })
            })
        };
        let services = [Listener::Public, Listener::Private, Listener::Socket].map(service).into();
        Self { services, token: TokenSecret::generate().unwrap().into(), core }
    }

    /// An earlier input may have ended the session, or the account.
    async fn sign_in(&self) -> TokenSecret {
        let (identity, token) = (&self.core.identity, self.token.borrow().clone());
        if identity.tokens.session(&token).await.is_ok() {
            return token;
        }
        let login = Login::parse("alice").unwrap();
        let _ = identity.accounts.delete(SOURCE, &AccountKey::Login(login.clone())).await;
        let account =
            identity.accounts.create(SOURCE, NewAccount::new(login, Password::new("alice123"))).await.unwrap();
        let token = identity.tokens.open_device(SOURCE, account, &NewDevice::default()).await.unwrap().token;
        self.token.replace(token.clone());
        token
    }

    async fn send(&self, input: &[u8]) -> Option<()> {
        let mut lines = input.splitn(3, |byte| *byte == b'\n');
        let (method, path) = str::from_utf8(lines.next()?).ok()?.split_once(' ')?;
        let (method, forwarded) = (method.parse::<Method>().ok()?, HeaderValue::from_bytes(lines.next()?).ok()?);
        let body = lines.next()?;
        // The integration manager contacts whichever server a request names, and an export only grows.
        let decoded = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
        if decoded.contains("integrations") || decoded.contains("export") {
            return None;
        }
        let prefixes: &[&str] = if path.starts_with('/') { &[""] } else { &["/_matrix/client/v3/", "/msg/client/v1/"] };
        for prefix in prefixes {
            let uri = format!("{prefix}{path}").parse::<Uri>().ok()?.to_string();
            for service in &self.services {
                let request = TestRequest::with_uri(&uri)
                    .method(method.clone())
                    .peer_addr(([127, 0, 0, 1], 1).into())
                    .insert_header(("x-forwarded-for", forwarded.clone()))
                    .insert_header(("authorization", format!("Bearer {}", self.sign_in().await.expose())));
                let (status, answer) = service(request.set_payload(body.to_vec())).await;
                let is_fault = status.is_server_error() && status != StatusCode::NOT_IMPLEMENTED;
                assert!(!is_fault && answer != r#"{"err":"internal"}"#, "{status} {answer:?}");
            }
        }
        Some(())
    }
}

thread_local! {
    static SITE: Site = Site::start();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    SITE.with(|site| site.core.runtime.block_on(site.send(input)));
});
