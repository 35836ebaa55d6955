//! SRV records, which the system's own look-up cannot give. An answer is only a hint where to connect: the address
//! rule and the certificate decide.

use std::cmp::Reverse;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use futures_util::future::select_ok;
use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, RCODE, TYPE, header_buffer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use uuid::Uuid;

/// They go to the name servers in turn, so a lone server is asked again.
const ATTEMPTS: u32 = 3;
const BETWEEN_ATTEMPTS: Duration = Duration::from_millis(250);
const HEADER_LENGTH: usize = 12;
const LARGEST_DATAGRAM: usize = 4096;

pub(super) fn system_name_servers() -> Vec<SocketAddr> {
    name_servers(&std::fs::read("/etc/resolv.conf").unwrap_or_default())
}

fn name_servers(resolv_conf: &[u8]) -> Vec<SocketAddr> {
    let (config, _) = resolv_conf::Config::parse_with_errors(resolv_conf);
    config.nameservers.iter().map(|address| SocketAddr::new(address.into(), 53)).collect()
}

/// Hosts and ports, the preferred first. The caller sets the deadline.
pub(super) async fn look_up(servers: &[SocketAddr], name: &str) -> Vec<(String, u16)> {
    let Some(query) = query(name).filter(|_| !servers.is_empty()) else { return Vec::new() };
    let query = query.as_slice();
    let attempts = (0..ATTEMPTS).zip(servers.iter().cycle()).map(|(earlier, server)| {
        Box::pin(async move {
            tokio::time::sleep(BETWEEN_ATTEMPTS * earlier).await;
            targets(&ask(*server, query).await?).ok_or_else(|| io::Error::from(io::ErrorKind::InvalidData))
        })
    });
    select_ok(attempts).await.map(|(targets, _)| targets).unwrap_or_default()
}

fn query(name: &str) -> Option<Vec<u8>> {
    let [high, low, ..] = Uuid::new_v4().into_bytes();
    let mut packet = Packet::new_query(u16::from_be_bytes([high, low]));
    packet.set_flags(PacketFlag::RECURSION_DESIRED);
    packet.questions.push(Question::new(Name::new(name).ok()?, TYPE::SRV.into(), CLASS::IN.into(), false));
    packet.build_bytes_vec().ok()
}

/// By UDP, and again by TCP if the reply did not fit.
async fn ask(server: SocketAddr, query: &[u8]) -> io::Result<Vec<u8>> {
    let any: IpAddr = if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind(SocketAddr::new(any, 0)).await?;
    socket.connect(server).await?;
    socket.send(query).await?;
    let mut reply = Vec::new();
    while !is_reply_to(query, &reply) {
        reply.resize(LARGEST_DATAGRAM, 0);
        let length = socket.recv(&mut reply).await?;
        reply.truncate(length);
    }
    if !has_flag(&reply, PacketFlag::TRUNCATION) {
        return Ok(reply);
    }
    let mut stream = TcpStream::connect(server).await?;
    let length = u16::try_from(query.len()).map_err(io::Error::other)?;
    stream.write_all(&[&length.to_be_bytes(), query].concat()).await?;
    let mut reply = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut reply).await?;
    if is_reply_to(query, &reply) { Ok(reply) } else { Err(io::ErrorKind::InvalidData.into()) }
}

/// A reply repeats the id and the question.
fn is_reply_to(query: &[u8], reply: &[u8]) -> bool {
    reply.get(HEADER_LENGTH..query.len()).is_some_and(|question| question.eq_ignore_ascii_case(&query[HEADER_LENGTH..]))
        && reply[..2] == query[..2]
        && has_flag(reply, PacketFlag::RESPONSE)
}

fn has_flag(reply: &[u8], flag: PacketFlag) -> bool {
    header_buffer::has_flags(reply, flag).unwrap_or(false)
}

/// `None` if the name server failed, so that another is asked.
fn targets(reply: &[u8]) -> Option<Vec<(String, u16)>> {
    let reply = Packet::parse(reply).ok().filter(|reply| matches!(reply.rcode(), RCODE::NoError | RCODE::NameError))?;
    let records =
        reply.answers.iter().filter_map(|record| if let RData::SRV(srv) = &record.rdata { Some(srv) } else { None });
    // The root as a target says that there is no such service.
    let mut records: Vec<_> = records.filter(|srv| !srv.target.get_labels().is_empty()).collect();
    records.sort_by_key(|srv| (srv.priority, Reverse(srv.weight)));
    Some(records.into_iter().map(|srv| (format!("{}.", srv.target), srv.port)).collect())
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;

    use super::*;

    const NAME: &str = "_matrix-fed._tcp.chat.test.";
    /// All of the query but its id.
    const QUERY: &[u8] = b"\x01\0\0\x01\0\0\0\0\0\0\x0b_matrix-fed\x04_tcp\x04chat\x04test\0\0\x21\0\x01";
    /// A pointer to `chat.test` in the question.
    const DOMAIN: &[u8] = b"\xc0\x1d";
    const ANSWERED: u16 = 0x8180;

    /// Each record is a priority, a weight, a port and a target.
    fn reply(query: &[u8], flags: u16, records: &[(u8, u8, u8, &[u8])]) -> Vec<u8> {
        assert_eq!(&query[2..], QUERY);
        let mut reply = query.to_vec();
        reply[2..4].copy_from_slice(&flags.to_be_bytes());
        reply[7] = records.len().try_into().unwrap();
        for &(priority, weight, port, target) in records {
            reply.extend(b"\xc0\x0c\0\x21\0\x01\0\0\0\x3c\0");
            reply.extend([u8::try_from(target.len()).unwrap() + 6, 0, priority, 0, weight, 0, port]);
            reply.extend(target);
        }
        reply
    }

    /// A name server that sends these datagrams for its nth query, and one record by TCP.
    async fn server(datagrams: fn(usize, &[u8]) -> Vec<Vec<u8>>) -> SocketAddr {
        let (udp, tcp) = loop {
            let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
            if let Ok(udp) = UdpSocket::bind(tcp.local_addr().unwrap()).await {
                break (udp, tcp);
            }
        };
        let address = udp.local_addr().unwrap();
        tokio::spawn(async move {
            let mut query = [0; 512];
            for number in 0..usize::MAX {
                let (length, client) = udp.recv_from(&mut query).await.unwrap();
                for datagram in datagrams(number, &query[..length]) {
                    udp.send_to(&datagram, client).await.unwrap();
                }
            }
        });
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = tcp.accept().await {
                let mut query = vec![0; stream.read_u16().await.unwrap().into()];
                stream.read_exact(&mut query).await.unwrap();
                let reply = reply(&query, ANSWERED, &[(0, 0, 1, b"\x03tcp\0")]);
                stream.write_u16(reply.len().try_into().unwrap()).await.unwrap();
                stream.write_all(&reply).await.unwrap();
            }
        });
        address
    }

    fn good(query: &[u8]) -> Vec<u8> {
        reply(query, ANSWERED, &[(0, 0, 1, DOMAIN)])
    }

    async fn found(servers: &[SocketAddr]) -> String {
        let targets = tokio::time::timeout(Duration::from_mins(1), look_up(servers, NAME)).await.unwrap();
        targets.iter().map(|(host, port)| format!("{host}:{port}")).collect::<Vec<_>>().join(" ")
    }

    #[tokio::test]
    async fn targets_come_by_priority_and_then_by_weight() {
        let server = server(|_, query| {
            let records: [(_, _, _, &[u8]); 4] =
                [(2, 9, 3, DOMAIN), (1, 1, 2, b"\x01b\xc0\x1d"), (1, 5, 1, b"\x01a\x04test\0"), (0, 0, 0, b"\0")];
            vec![reply(query, ANSWERED, &records)]
        });
        assert_eq!(found(&[server.await]).await, "a.test.:1 b.chat.test.:2 chat.test.:3");
    }

    #[tokio::test]
    async fn a_reply_that_does_not_fit_is_fetched_by_tcp() {
        assert_eq!(found(&[server(|_, query| vec![reply(query, 0x8380, &[])]).await]).await, "tcp.:1");
    }

    #[tokio::test]
    async fn a_datagram_that_answers_another_query_is_ignored() {
        let server = server(|_, query| {
            let stray = |at: usize, bits: u8| {
                let mut stray = reply(query, ANSWERED, &[(0, 0, 1, b"\x05stray\0")]);
                stray[at] ^= bits;
                stray
            };
            vec![vec![], vec![7], stray(0, 1), stray(2, 0x80), stray(14, 1), good(query)]
        });
        assert_eq!(found(&[server.await]).await, "chat.test.:1");
    }

    #[tokio::test]
    async fn a_lost_failed_or_unreadable_reply_leads_to_another_attempt() {
        let lossy = server(|number, query| if number == 0 { vec![] } else { vec![good(query)] }).await;
        assert_eq!(found(&[lossy]).await, "chat.test.:1");
        let failing = server(|_, query| vec![reply(query, 0x8182, &[])]).await;
        // Its target is a pointer to itself.
        let looping = server(|_, query| vec![reply(query, ANSWERED, &[(0, 0, 1, b"\xc0\x3e")])]).await;
        assert_eq!(found(&[failing, looping, lossy]).await, "chat.test.:1");
        assert_eq!(found(&[failing, looping]).await, "");
    }

    #[tokio::test]
    async fn an_unknown_name_or_no_name_server_gives_no_targets() {
        assert_eq!(found(&[server(|_, query| vec![reply(query, 0x8183, &[])]).await]).await, "");
        assert_eq!(found(&[]).await, "");
    }

    #[test]
    fn a_line_that_cannot_be_read_costs_no_name_server() {
        let servers = name_servers(b"# ours\nnameserver 127.0.0.53\noptions new-thing\nnameserver ::1\n");
        assert_eq!(servers, ["127.0.0.53:53", "[::1]:53"].map(|server| server.parse::<SocketAddr>().unwrap()));
    }
}
