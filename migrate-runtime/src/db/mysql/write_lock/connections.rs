//! What a held stage's statements are run with.

use sqlx::MySqlConnection;

use super::table_lock::WriteLock;
use crate::db::mysql::server::Server;
use crate::db::mysql::staging::StagingNames;

pub(crate) struct StageConnections<'a> {
    pub server: &'a Server,
    pub staging: &'a StagingNames,
    pub control: &'a mut MySqlConnection,
    pub session: &'a mut MySqlConnection,
    pub lock: &'a mut WriteLock,
}
