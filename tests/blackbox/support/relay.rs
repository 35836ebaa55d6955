//! A TCP relay to a server of ours, which can fail as networks do.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, JoinSet};

#[derive(Default)]
struct State {
    accepted: usize,
    /// Connections with a lower number pass nothing on, and stay open.
    silent_below: usize,
    cut_after: Option<Vec<u8>>,
    hold_next: Option<Vec<u8>>,
    /// What is held is the answer, not the request.
    holds_answer: bool,
    is_holding: bool,
    delay: Option<(Vec<u8>, Duration)>,
    refusal: Option<(Vec<u8>, u8, String)>,
    sent: Vec<u8>,
    answered: usize,
}

pub struct Relay {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
    task: JoinHandle<()>,
}

impl Relay {
    pub async fn to(server: SocketAddr) -> Self {
        Self::at("127.0.0.1:0".parse().unwrap(), server).await
    }

    pub async fn at(address: SocketAddr, server: SocketAddr) -> Self {
        let listener = TcpListener::bind(address).await.unwrap();
        let (address, state) = (listener.local_addr().unwrap(), Arc::<Mutex<State>>::default());
        let shared = Arc::clone(&state);
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            for number in 0.. {
                let (client, _) = listener.accept().await.unwrap();
                shared.lock().unwrap().accepted += 1;
                connections.spawn(pass_on(client, server, number, Arc::clone(&shared)));
            }
        });
        Self { address, state, task }
    }

    pub fn accepted(&self) -> usize {
        self.state.lock().unwrap().accepted
    }

    /// In both directions.
    pub fn bytes(&self) -> usize {
        let state = self.state.lock().unwrap();
        state.sent.len() + state.answered
    }

    /// Whether clients sent `text` as it is.
    pub fn saw(&self, text: &str) -> bool {
        contains(&self.state.lock().unwrap().sent, text.as_bytes())
    }

    /// How often.
    pub fn count(&self, text: &str) -> usize {
        self.state.lock().unwrap().sent.windows(text.len()).filter(|part| *part == text.as_bytes()).count()
    }

    /// Every connection, present or future, goes unanswered.
    pub fn hang(&self) {
        self.state.lock().unwrap().silent_below = usize::MAX;
    }

    /// The present connections go unanswered, as behind a firewall that has forgotten them.
    pub fn forget_connections(&self) {
        let mut state = self.state.lock().unwrap();
        state.silent_below = state.accepted;
    }

    /// A request that holds `text` reaches the server, and its answer is replaced by a hang-up.
    pub fn lose_the_answer_to(&self, text: &str) {
        self.state.lock().unwrap().cut_after = Some(text.into());
    }

    /// The next request that holds `text` waits here until [`Self::release`].
    pub fn hold_next(&self, text: &str) {
        self.state.lock().unwrap().hold_next = Some(text.into());
    }

    /// The same, but the server gets the request, and its answer waits.
    pub fn hold_answer_to_next(&self, text: &str) {
        self.state.lock().unwrap().holds_answer = true;
        self.hold_next(text);
    }

    /// Each request that holds `text` takes this much longer.
    pub fn delay(&self, text: &str, time: Duration) {
        self.state.lock().unwrap().delay = Some((text.into(), time));
    }

    /// Each LDAP bind or search that holds `text` gets this result, and never reaches the server.
    pub fn refuse(&self, text: &str, code: u8, message: &str) {
        self.state.lock().unwrap().refusal = Some((text.into(), code, message.to_owned()));
    }

    pub fn is_holding(&self) -> bool {
        self.state.lock().unwrap().is_holding
    }

    pub fn release(&self) {
        self.state.lock().unwrap().is_holding = false;
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn pass_on(
    mut client: TcpStream,
    server: SocketAddr,
    number: usize,
    state: Arc<Mutex<State>>,
) -> std::io::Result<()> {
    let mut server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (mut request, mut answer, mut cut) = (vec![0; 65536], vec![0; 65536], false);
    loop {
        tokio::select! {
            length = client.read(&mut request) => {
                let request = &request[..length?];
                if request.is_empty() {
                    return Ok(());
                }
                let (is_silent, is_held, holds_answer, delay, refusal) = {
                    let mut state = state.lock().unwrap();
                    state.sent.extend(request);
                    cut = state.cut_after.as_ref().is_some_and(|text| contains(request, text));
                    let is_held = state.hold_next.take_if(|text| contains(request, text)).is_some();
                    state.is_holding |= is_held;
                    let delay = state.delay.clone().filter(|(text, _)| contains(request, text));
                    let refusal = state.refusal.clone().filter(|(text, ..)| contains(request, text));
                    (number < state.silent_below, is_held, state.holds_answer, delay, refusal)
                };
                let hold = async |applies: bool| {
                    while applies && state.lock().unwrap().is_holding {
                        tokio::time::sleep(Duration::from_millis(2)).await;
                    }
                };
                hold(is_held && !holds_answer).await;
                if let Some((_, time)) = delay {
                    tokio::time::sleep(time).await;
                }
                if let Some((_, code, message)) = refusal {
                    client.write_all(&ldap_result(request, code, &message)).await?;
                } else if !is_silent {
                    server.write_all(request).await?;
                }
                hold(is_held && holds_answer).await;
            }
            length = server.read(&mut answer) => {
                let answer = &answer[..length?];
                if answer.is_empty() || cut {
                    return Ok(());
                }
                let is_silent = {
                    let mut state = state.lock().unwrap();
                    state.answered += answer.len();
                    number < state.silent_below
                };
                if !is_silent {
                    client.write_all(answer).await?;
                }
            }
        }
    }
}

fn ldap_result(request: &[u8], code: u8, message: &str) -> Vec<u8> {
    let ber = |tag: u8, body: &[u8]| [&[tag, 0x81, u8::try_from(body.len()).unwrap()], body].concat();
    let message_id = &request[2 + usize::from(request[1].saturating_sub(0x80))..];
    let (message_id, operation) = message_id.split_at(2 + usize::from(message_id[1]));
    let result = [ber(10, &[code]), ber(4, b""), ber(4, message.as_bytes())].concat();
    let is_bind = operation[0] == 0x60;
    ber(0x30, &[message_id, &ber(if is_bind { 0x61 } else { 0x65 }, &result)].concat())
}

fn contains(bytes: &[u8], part: &[u8]) -> bool {
    part.is_empty() || bytes.windows(part.len()).any(|window| window == part)
}
