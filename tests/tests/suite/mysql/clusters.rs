//! Servers of which several take writes: a real Galera cluster, and Group Replication.

use std::net::TcpListener;

use migrate_tests::{Database, Dialect, Expect, Project, Running, Server, test_on, wait_until};

use super::{FAILURE, undone};

test_on!([mariadb]: a_galera_cluster_has_one_run_at_a_time_and_stays_alike);
test_on!([oracle]: a_multi_primary_group_is_refused);

const TABLE: &str = "CREATE TABLE t (id INT PRIMARY KEY, n INT, old INT); \
    INSERT INTO t VALUES (1, 1, 1), (2, 2, 2);";

/// Two nodes on loopback. The second can go on without the first.
struct Cluster([Server; 2]);

/// One database and one backup folder, as each node serves it.
struct Nodes {
    first: Project,
    second: Project,
}

impl Cluster {
    fn start() -> Self {
        // These are below the ports of other servers and of outgoing connections.
        let ports = (15_000 + std::process::id() % 400 * 10)..20_000;
        let free = ports.map(|port| format!("127.0.0.1:{port}"));
        let free = free.filter(|address| TcpListener::bind(address).is_ok());
        let addresses: Vec<_> = free.take(6).collect();
        let node = |own: &[String], peer: &str, weight: u8| {
            let (group, ist, sst) = (&own[0], &own[1], &own[2]);
            Server::with_mysql_options(&format!(
                "--wsrep-on=ON --wsrep-provider=/usr/lib/galera/libgalera_smm.so \
                 --binlog-format=ROW --innodb-autoinc-lock-mode=2 \
                 --wsrep-cluster-address=gcomm://{peer} --wsrep-node-address={group} \
                 --wsrep-node-incoming-address=127.0.0.1 --wsrep-sst-receive-address={sst} \
                 --wsrep-provider-options=gmcast.listen_addr=tcp://{group};ist.recv_addr={ist};\
                 ist.recv_bind={ist};gcache.size=16M;pc.weight={weight}"
            ))
        };
        let first = node(&addresses[..3], "", 1);
        Self([first, node(&addresses[3..], &addresses[0], 2)])
    }

    fn nodes(&self, given: &str) -> Nodes {
        let first = Project::on(Database::on_server(Dialect::MySql, self.0[0].url()));
        first.given(given);
        let mut second = Project::on(first.db.through(self.0[1].url()));
        second.backup_dir.clone_from(&first.backup_dir);
        let nodes = Nodes { first, second };
        nodes.catch_up();
        nodes
    }
}

impl Nodes {
    fn file(&self, name: &str, content: &str) -> &Self {
        self.first.file(name, content);
        self.second.file(name, content);
        self
    }

    fn catch_up(&self) {
        for node in [&self.first, &self.second] {
            let sql = "SET wsrep_sync_wait = 1; SELECT COUNT(*) FROM mysql.db;";
            wait_until("the node has caught up", || node.db.try_sql(sql).is_ok());
        }
    }

    #[track_caller]
    fn assert_alike(&self) {
        self.catch_up();
        let difference = self
            .first
            .db
            .dump()
            .content_difference(&self.second.db.dump());
        assert_eq!(difference, None);
        assert_eq!(self.first.db.history(), self.second.db.history());
    }
}

/// The nodes take long to start, so all cases share them.
fn a_galera_cluster_has_one_run_at_a_time_and_stays_alike(_: Dialect) {
    let cluster = Cluster::start();
    starts_at_once_apply_each_file_once(&cluster);
    a_live_run_is_awaited_and_a_dead_one_undone(&cluster);
    undo_and_restore_leave_the_nodes_alike(&cluster);
    no_write_is_lost_in_an_undo(&cluster);
    an_owner_without_triggers_is_warned(&cluster);
    rows_that_are_not_replicated_stop_the_run(&cluster);
    a_run_on_a_node_that_is_cut_off_gives_way(&cluster);
}

fn starts_at_once_apply_each_file_once(cluster: &Cluster) {
    let nodes = cluster.nodes(TABLE);
    nodes
        .file("1_a.sql", "UPDATE t SET n = n + 10;")
        .file("2_b.sql", "ALTER TABLE t DROP old;");
    let starts = [&nodes.first, &nodes.second, &nodes.first, &nodes.second];
    let runs = starts.map(|node| node.cli("up").spawn()).map(Running::wait);
    let runs = runs.map(|run| run.exits(0));
    assert_eq!(
        runs.iter().filter(|run| run.outcome() == "applied").count(),
        1
    );
    nodes.assert_alike();
    assert_eq!(nodes.second.db.sql("SELECT * FROM t;"), ["1|11", "2|12"]);
}

fn a_live_run_is_awaited_and_a_dead_one_undone(cluster: &Cluster) {
    let nodes = cluster.nodes(TABLE);
    nodes
        .file("1_a.sql", "UPDATE t SET n = n + 10;")
        .file("2_b.sql", "CREATE TABLE u (id INT PRIMARY KEY);");
    let live = nodes.first.cli("up").stepped().reach("after-commit");
    let waiting = nodes.second.cli("up").spawn();
    wait_until("the second start waits", || {
        waiting.stderr().contains("waiting for another run")
    });
    assert_eq!(nodes.second.db.history(), ["1_a.sql"]);
    live.kill();
    let run = waiting.wait().ends(0, "applied");
    assert!(
        run.each("recovered", "migration").contains(&"1_a.sql"),
        "{run}"
    );
    nodes.assert_alike();
    assert_eq!(nodes.first.db.sql("SELECT n FROM t;"), ["11", "12"]);
}

fn undo_and_restore_leave_the_nodes_alike(cluster: &Cluster) {
    let nodes = cluster.nodes(&format!(
        "{TABLE} CREATE TABLE log (n INT); INSERT INTO log VALUES (1);
        CREATE TABLE child (id INT AUTO_INCREMENT PRIMARY KEY, t INT,
            FOREIGN KEY (t) REFERENCES t (id) ON DELETE CASCADE);
        INSERT INTO child (t) VALUES (1), (2);
        CREATE TRIGGER added AFTER INSERT ON t FOR EACH ROW INSERT INTO log VALUES (NEW.n);"
    ));
    let before = nodes.first.db.dump();
    let files = [
        "DELETE FROM t WHERE id = 1; INSERT INTO t VALUES (3, 3, 3);",
        "ALTER TABLE t DROP old, ADD new INT;",
        "DROP TABLE child;",
    ];
    let warning = "does not reach the other nodes";
    let backup = undone(&nodes.first, &files).mentions(warning).backup();
    nodes.first.cli("plan").run().exits(0).mentions(warning);
    nodes.assert_alike();
    nodes.second.given("DELETE FROM t; DROP TABLE log;");
    let restore = nodes.second.cli("restore").arg(backup).arg("--yes");
    restore.run().exits(0);
    nodes.assert_alike();
    assert_eq!(before.content_difference(&nodes.first.db.dump()), None);
}

fn no_write_is_lost_in_an_undo(cluster: &Cluster) {
    let nodes = cluster.nodes(TABLE);
    nodes
        .file("1_a.sql", "ALTER TABLE t DROP old;")
        .file("2_b.sql", FAILURE);
    let write = |id: u8| {
        nodes.catch_up();
        let sql = format!("INSERT INTO t (id) VALUES ({id});");
        nodes.second.db.try_sql(&sql)
    };
    let run = nodes.first.cli("up").stepped().reach("before-undo");
    write(3).unwrap();
    let run = run.reach("after-merge");
    assert!(write(4).unwrap_err().contains("1205"));
    run.kill();
    wait_until("the crash lets writers go on", || write(5).is_ok());
    nodes.catch_up();
    nodes.second.cli("up").run().ends(1, "rolled-back");
    nodes.assert_alike();
    let rows = nodes.first.db.sql("SELECT id, old FROM t; SHOW TRIGGERS;");
    assert_eq!(rows, ["1|1", "2|2", "3|NULL", "5|NULL"]);
}

/// Galera counts as a binary log, under which only an administrator may create triggers.
fn an_owner_without_triggers_is_warned(cluster: &Cluster) {
    let mut nodes = cluster.nodes(TABLE);
    let owner = nodes.first.db.account("secret");
    nodes.first.dsn = owner.dsn;
    let files = ["UPDATE t SET n = 0;", "ALTER TABLE t DROP old;"];
    undone(&nodes.first, &files);
    nodes
        .first
        .cli("plan")
        .run()
        .exits(0)
        .mentions("can be lost");
    nodes.assert_alike();
    nodes.first.given(&format!(
        "CREATE DEFINER = {} TRIGGER own BEFORE UPDATE ON t FOR EACH ROW DO 1;",
        owner.name
    ));
    nodes
        .first
        .check(Expect::Refused)
        .mentions("log_bin_trust_function_creators");
}

fn rows_that_are_not_replicated_stop_the_run(cluster: &Cluster) {
    let nodes = cluster.nodes("CREATE TABLE m (n INT, old INT) ENGINE = MyISAM;");
    nodes.file("1_a.sql", "ALTER TABLE m DROP old;");
    nodes
        .first
        .check(Expect::Refused)
        .mentions("not replicated");
}

fn a_run_on_a_node_that_is_cut_off_gives_way(cluster: &Cluster) {
    let nodes = cluster.nodes(TABLE);
    nodes.file("1_a.sql", "UPDATE t SET n = n + 10;").file(
        "2_b.sql",
        "UPDATE t SET old = old + 10; CREATE TABLE u (id INT PRIMARY KEY);",
    );
    let cut_off = nodes.first.cli("up").stepped().reach("after-commit");
    let isolate = |on: u8| {
        let sql = format!("SET GLOBAL wsrep_provider_options = 'gmcast.isolate={on}';");
        nodes.first.given(&sql);
    };
    isolate(1);
    nodes.second.check(Expect::Applied);
    isolate(0);
    nodes.catch_up();
    cut_off.finish().exits(0).mentions("lock is gone");
    nodes.assert_alike();
    assert_eq!(
        nodes.first.db.sql("SELECT * FROM t;"),
        ["1|11|11", "2|12|12"]
    );
}

/// The group is only configured: what counts is the mode that its members would run in.
fn a_multi_primary_group_is_refused(dialect: Dialect) {
    let server = Server::with_mysql_options(
        "--plugin-load-add=group_replication.so --loose-group-replication-start-on-boot=OFF \
         --loose-group-replication-group-name=aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa \
         --loose-group-replication-single-primary-mode=OFF",
    );
    let project = Project::on(Database::on_server(dialect, server.url()));
    project.given(TABLE).file("1_a.sql", "DELETE FROM t;");
    project
        .check(Expect::Refused)
        .mentions("single_primary_mode");
    project.cli("backup").run().exits(0);
    project.given("SET GLOBAL group_replication_single_primary_mode = ON;");
    project.check(Expect::Applied);
}
