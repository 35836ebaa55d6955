//! A TCP relay to a server of ours, which can fail as networks do.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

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
    is_holding: bool,
    sent: Vec<u8>,
}

pub struct Relay {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
    task: JoinHandle<()>,
}

impl Relay {
    pub async fn to(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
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

    /// Whether clients sent `text` as it is.
    pub fn saw(&self, text: &str) -> bool {
        contains(&self.state.lock().unwrap().sent, text.as_bytes())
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
                let (is_silent, is_held) = {
                    let mut state = state.lock().unwrap();
                    state.sent.extend(request);
                    cut = state.cut_after.as_ref().is_some_and(|text| contains(request, text));
                    let is_held = state.hold_next.take_if(|text| contains(request, text)).is_some();
                    state.is_holding |= is_held;
                    (number < state.silent_below, is_held)
                };
                while is_held && state.lock().unwrap().is_holding {
                    tokio::time::sleep(std::time::Duration::from_millis(2)).await;
                }
                if request.is_empty() {
                    return Ok(());
                } else if !is_silent {
                    server.write_all(request).await?;
                }
            }
            length = server.read(&mut answer) => {
                let answer = &answer[..length?];
                if answer.is_empty() || cut {
                    return Ok(());
                }
                client.write_all(answer).await?;
            }
        }
    }
}

fn contains(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}
