//! Whole logins over HTTP, against nothing but the `argon2` crate's verify, and bcrypt's at Tinode's cost.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use argon2::Argon2;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use serde_json::json;

use crate::load::{self, Round};
use crate::report;
use crate::support::site::Site;
use crate::support::tinode::{encode, uid};
use crate::support::{decoder, raw};

const ROUNDS: usize = 7;
const ROUND_LENGTH: Duration = Duration::from_secs(2);
/// Enough that a hashing thread always finds the next login waiting.
const CONNECTIONS_PER_THREAD: usize = 2;
const TARGET_RATIO: f64 = 1.7;
const AVX512_TARGET_RATIO: f64 = 2.4;
const BCRYPT_TARGET_RATIO: f64 = 3.0;
const PASSWORD: &str = "correct horse battery";

pub async fn run() {
    let threads = thread::available_parallelism().unwrap().get();
    let site = Site::new().with_real_hash().with(json!({"passwords": {"threads": threads}}));
    let server = site.start().await;
    let mut requests = Vec::new();
    for number in 0..threads * CONNECTIONS_PER_THREAD {
        let secret = format!("user{number}:{PASSWORD}");
        server.tinode().sign_up(&uid(number), &secret).await;
        requests.push(raw::post("/auth", &json!({"secret": encode(&secret)})));
    }

    let argon2 = Argon2::default();
    let hash = argon2.hash_password_with_salt(PASSWORD.as_bytes(), &[7; 16]).unwrap();
    let scheme = format!("{} {}", hash.algorithm, hash.params);
    assert_eq!(site.account("user0").await["password_scheme"], scheme, "unequal work");

    let bcrypt_hash = bcrypt::hash_with_salt(PASSWORD, 10, [7; 16]).unwrap().to_string();

    // Alternating, so that a change in the machine's speed touches both sides.
    let (mut plain, mut over_http, mut with_bcrypt) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        plain.push(repeat_on(threads, || {
            Argon2::default().verify_password(black_box(PASSWORD.as_bytes()), &hash).unwrap();
        }));
        let round = load::drive(server.address, &requests, ROUND_LENGTH, |number, response| {
            assert_eq!(decoder::accept("auth", response)["rec"]["uid"], uid(number));
        });
        over_http.push(round.await);
        with_bcrypt.push(repeat_on(threads, || assert!(bcrypt::verify(black_box(PASSWORD), &bcrypt_hash).unwrap())));
    }
    server.stop().await;

    report::row("hash", format!("{scheme} on {threads} threads"));
    report::rounds("argon2 crate, plain verify", &plain);
    report::rounds("logins over HTTP", &over_http);
    report::rounds("bcrypt at cost 10", &with_bcrypt);
    report::ratio("ratio to argon2", &over_http, &plain, target_ratio());
    report::ratio("ratio to bcrypt", &over_http, &with_bcrypt, BCRYPT_TARGET_RATIO);
}

fn target_ratio() -> f64 {
    let has_avx512 = std::fs::read_to_string("/proc/cpuinfo").unwrap().contains("avx512f");
    if has_avx512 { AVX512_TARGET_RATIO } else { TARGET_RATIO }
}

fn repeat_on(threads: usize, verify: impl Fn() + Sync) -> Round {
    let started = Instant::now();
    let repeat = || {
        let mut latencies = Vec::new();
        while started.elapsed() < ROUND_LENGTH {
            let begun = Instant::now();
            verify();
            latencies.push(begun.elapsed());
        }
        latencies
    };
    let latencies = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(repeat)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    Round { latencies, elapsed: started.elapsed() }
}
