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

/// Passes connections on to a database's server, and breaks one if it is told to.
pub struct Proxy {
    url: Url,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    messages: Vec<String>,
    cut: Option<Cut>,
    cut_message: Option<String>,
    closed: bool,
}

impl Proxy {
    /// Listens on a free loopback port.
    pub fn to(database: &Database) -> Self {
        let mut url = database.url();
        let server = url
            .socket_addrs(|| Some(database.dialect().pick(0, 5432, 3306)))
            .unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port()))
            .unwrap();
        url.set_query(Some(database.dialect().pick(
            "",
            "sslmode=disable",
            "ssl-mode=disabled",
        )));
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

    /// The database's URL by way of this proxy.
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

    /// Breaks no more, and returns the message at which it did, if it did.
    pub fn disarm(&self) -> Option<String> {
        let mut state = self.state.lock().unwrap();
        state.cut = None;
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
    thread::scope(|scope| {
        scope.spawn(move || {
            let _ = io::copy(&mut server, &mut client);
            let _ = (
                client.shutdown(Shutdown::Both),
                server.shutdown(Shutdown::Both),
            );
        });
        let mut buffer = vec![0; 1 << 16];
        while let Ok(read @ 1..) = client.read(&mut buffer) {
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
