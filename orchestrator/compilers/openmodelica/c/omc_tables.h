/* What generated code tells the body about one model. */
#ifndef OMC_TABLES_H
#define OMC_TABLES_H

/* Where OpenModelica keeps the variable of a slot. */
typedef struct {
    char type; /* the first letter of Real, Integer or Boolean */
    unsigned reference;
} omc_place;

/* A file that the model reads, by the name that it uses, and its copy among the resources. */
typedef struct {
    const char *name, *copy;
} omc_file;

typedef struct {
    const omc_place *places; /* by slot */
    int first_input, first_state, first_indicator, n_states, n_indicators;
    const omc_file *files;
    int n_files;
    int n_saved; /* the most numbers that a saved state may take; 0 if there can be none */
} omc_model;

extern const omc_model zoh_omc_model;

#endif
