-- Tables affected: supplier, supplier_event
-- recovery.not-started: No action required.
-- recovery.partial:     DROP TABLE IF EXISTS supplier_event; DROP TABLE IF EXISTS supplier;
-- recovery.completed:   Same as partial.
CREATE TABLE supplier (
    id VARCHAR(64) NOT NULL PRIMARY KEY,
    name VARCHAR(200) NOT NULL UNIQUE CHECK (name <> ''),
    details TEXT NOT NULL
);

CREATE TABLE supplier_event (
    supplier_id VARCHAR(64) NOT NULL,
    event VARCHAR(64) NOT NULL,
    PRIMARY KEY (supplier_id, event),
    FOREIGN KEY (supplier_id) REFERENCES supplier (id)
);
