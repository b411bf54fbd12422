PRAGMA application_id = 2054121472;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE cases (
    number INTEGER PRIMARY KEY, controller TEXT NOT NULL, cause TEXT NOT NULL,
    varied TEXT NOT NULL, figures TEXT NOT NULL, warnings TEXT NOT NULL
);
INSERT INTO "cases" VALUES(0,'','','{"tanks.k2": 3.011375412438564}','{"tanks.h1.min": 16.0, "tanks.h1.max": 22.39329287886998, "tanks.h1.final": 22.39329287886998, "tanks.h2.min": 9.0, "tanks.h2.max": 10.899230883029324, "tanks.h2.final": 10.899230883029324}','[]');
INSERT INTO "cases" VALUES(1,'','','{"tanks.k2": 2.7073908560242517}','{"tanks.h1.min": 16.0, "tanks.h1.max": 26.004803121355415, "tanks.h1.final": 26.004803121355415, "tanks.h2.min": 8.64123073597089, "tanks.h2.max": 10.106174489408613, "tanks.h2.final": 10.106174489408613}','[]');
CREATE TABLE facts (key TEXT PRIMARY KEY, json TEXT NOT NULL);
INSERT INTO "facts" VALUES('identity','{"the study": "2e4457c7acf10f053310f74d1413c936183c22b349650c3a781fbe3397996fa6", "the samples, grid or controllers": "54a75f70759bb5770c0c35407502d248636b0fb6a3536a699aa45fcd6a675798", "a plant or its compiler": "472237a451711b0a62daa6bc85105536bd60d0302fb82298d24f971104fee610", "a data file or plug-in": "8e6ea1e24af932da948f3b8cdd73d8986600a121be82295d10b63ed2794542a9", "the version of zoh": "0.1.0"}');
INSERT INTO "facts" VALUES('title','"old"');
INSERT INTO "facts" VALUES('count','3');
INSERT INTO "facts" VALUES('settings','{"samples": 3, "grid": {}, "controllers": [], "method": "latin-hypercube", "vary_noise": false}');
INSERT INTO "facts" VALUES('controllers','[""]');
INSERT INTO "facts" VALUES('loops','[]');
INSERT INTO "facts" VALUES('traced','[{"label": "tanks.h1 [m]", "held": false, "limits": []}, {"label": "tanks.h2 [m]", "held": false, "limits": []}]');
INSERT INTO "facts" VALUES('provenance','{"study": {"simulation": {"start_time": 0.0, "stop_time": 5.0, "step": 0.5, "seed": 0, "coupling": "gauss-seidel", "timeout": 60.0}, "plants": {"tanks": {"model": "Plants.TwoTanks"}}, "uncertain": {"tanks.k2": "uniform(2.7, 3.3)"}, "inputs": {"tanks.F1": {"file": "a.csv", "column": "value"}, "tanks.F_extra": {"file": "b.csv", "column": "value", "interpolation": "linear"}}}, "folder": ".", "seed": 0, "plants": {"tanks": {"compiler": "embedded", "compiler_version": "0.1.0", "source_hash": "59df6724115126c37f2bf05bdf3ee97933b84c9e3341de586e994fa15643473f"}}, "versions": {"zoh": "0.1.0", "python": "3.11.7", "casadi": "3.8.2", "daqp": "0.11.0", "fmpy": "0.3.32", "numpy": "2.4.6", "rumoca": "0.10.2", "scipy": "1.17.1"}}');
CREATE TABLE traces (number INTEGER PRIMARY KEY, controller TEXT NOT NULL, doubles BLOB NOT NULL);
COMMIT;
