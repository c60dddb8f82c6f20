//! A network that breaks on cue.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use url::Url;

use crate::Database;

/// Where to break a connection. Messages are counted from 0, across all the client's connections.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    /// The server never gets this message.
    Before(usize),
    /// The server gets this message and acts on it, but the client never hears back.
    After(usize),
}

/// What becomes of an HTTP request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HttpFault {
    /// The server never gets it, and the client is told that the service is unavailable.
    Unavailable,
    /// The server never gets it, and the connection stays open.
    Stall,
    /// The connection ends after the first byte of the answer's body.
    ShortAnswer,
    /// The first byte of the answer's body is changed.
    WrongAnswer,
}

/// Passes connections on to a server, and breaks one if it is told to.
pub struct Proxy {
    url: Url,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    messages: Vec<String>,
    cut: Option<Cut>,
    cut_message: Option<String>,
    http_fault: Option<(HttpFault, Vec<String>)>,
    http_faults_left: usize,
    closed: bool,
}

impl Proxy {
    /// Listens on a free loopback port.
    pub fn to(database: &Database) -> Self {
        let dialect = database.dialect();
        let mut url = database.url();
        url.set_query(Some(dialect.pick(
            "",
            "sslmode=disable",
            "ssl-mode=disabled",
        )));
        Self::to_url(url, dialect.pick(0, 5432, 3306))
    }

    pub(crate) fn to_url(mut url: Url, default_port: u16) -> Self {
        let server = url.socket_addrs(|| Some(default_port)).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port()))
            .unwrap();
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        thread::spawn(move || {
            for client in listener
                .incoming()
                .flatten()
                .take_while(|_| !shared.lock().unwrap().closed)
            {
                let (server, state) = (TcpStream::connect(&server[..]).unwrap(), shared.clone());
                thread::spawn(move || relay(&client, &server, &state));
            }
        });
        Self { url, state }
    }

    /// The server's URL by way of this proxy.
    pub fn dsn(&self) -> String {
        self.url.to_string()
    }

    /// What clients have sent so far, one entry for each read from the socket.
    pub fn messages(&self) -> Vec<String> {
        self.state.lock().unwrap().messages.clone()
    }

    /// Breaks one connection at this place.
    pub fn arm(&self, cut: Cut) {
        self.state.lock().unwrap().cut = Some(cut);
    }

    /// Spoils every HTTP request whose first line holds all of `words`.
    pub fn spoil(&self, fault: HttpFault, words: &[&str]) {
        let words = words.iter().map(|word| word.to_string()).collect();
        let mut state = self.state.lock().unwrap();
        state.http_fault = Some((fault, words));
        state.http_faults_left = usize::MAX;
    }

    /// Lets all but the next `count` of those requests pass.
    pub fn only(&self, count: usize) {
        self.state.lock().unwrap().http_faults_left = count;
    }

    /// Breaks no more, and returns the message at which it did, if it did.
    pub fn disarm(&self) -> Option<String> {
        let mut state = self.state.lock().unwrap();
        state.cut = None;
        state.http_fault = None;
        state.cut_message.take()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.lock().unwrap().closed = true;
        // Wakes the listener.
        let _ = TcpStream::connect(("127.0.0.1", self.url.port().unwrap()));
    }
}

fn relay(mut client: &TcpStream, mut server: &TcpStream, state: &Mutex<State>) {
    let _ = (client.set_nodelay(true), server.set_nodelay(true));
    let due = &Mutex::new(None);
    thread::scope(|scope| {
        scope.spawn(move || {
            let _ = relay_answers(server, client, due);
            let _ = (
                client.shutdown(Shutdown::Both),
                server.shutdown(Shutdown::Both),
            );
        });
        let mut buffer = vec![0; 1 << 16];
        while let Ok(read @ 1..) = client.read(&mut buffer) {
            let fault = http_fault(&mut state.lock().unwrap(), &buffer[..read]);
            if fault == Some(HttpFault::Unavailable) {
                let _ = client.write_all(UNAVAILABLE);
            }
            if let Some(HttpFault::Unavailable | HttpFault::Stall) = fault {
                let _ = io::copy(&mut client, &mut io::sink());
                break;
            }
            if fault.is_some() {
                *due.lock().unwrap() = fault;
            }
            let cut = note(&mut state.lock().unwrap(), &buffer[..read]);
            if cut.is_some() {
                let _ = client.shutdown(Shutdown::Both);
            }
            if matches!(cut, Some(Cut::Before(_)))
                || server.write_all(&buffer[..read]).is_err()
                || cut.is_some()
            {
                break;
            }
        }
        let _ = server.shutdown(Shutdown::Write);
    });
}

const UNAVAILABLE: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

fn http_fault(state: &mut State, bytes: &[u8]) -> Option<HttpFault> {
    let (fault, words) = state.http_fault.as_ref()?;
    let line = String::from_utf8_lossy(bytes.split(|&byte| byte == b'\r').next()?);
    let is_meant = line.ends_with(" HTTP/1.1") && words.iter().all(|word| line.contains(word));
    if !is_meant {
        return None;
    }
    state.http_faults_left = state.http_faults_left.checked_sub(1)?;
    Some(*fault)
}

/// Passes on what the server says, with the fault that is `due` in its next answer.
fn relay_answers(
    mut server: &TcpStream,
    mut client: &TcpStream,
    due: &Mutex<Option<HttpFault>>,
) -> io::Result<()> {
    let (mut buffer, mut answer) = (vec![0; 1 << 16], Vec::new());
    while let read @ 1.. = server.read(&mut buffer)? {
        answer.extend_from_slice(&buffer[..read]);
        let mut due = due.lock().unwrap();
        if due.is_some() {
            let starts_body = |bytes: &[u8]| bytes.starts_with(b"\r\n\r\n");
            let Some(body) = answer.windows(5).position(starts_body).map(|at| at + 4) else {
                continue;
            };
            if due.take() == Some(HttpFault::ShortAnswer) {
                return client.write_all(&answer[..=body]);
            }
            answer[body] ^= 1;
        }
        drop(due);
        client.write_all(&answer)?;
        answer.clear();
    }
    Ok(())
}

/// Records a message, and returns the cut that is due at it.
fn note(state: &mut State, bytes: &[u8]) -> Option<Cut> {
    let (number, text) = (state.messages.len(), bytes.escape_ascii().to_string());
    let cut = state
        .cut
        .take_if(|(Cut::Before(at) | Cut::After(at))| *at == number);
    if cut.is_some() {
        state.cut_message = Some(text.clone());
    }
    state.messages.push(text);
    cut
}
