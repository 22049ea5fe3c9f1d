/* Counts what lvfem, PETSc and DOLFINx send, through MPI's profiling interface. For two ranks. */
#include <mpi.h>
#include <stdint.h>

enum { MESSAGES, REDUCTIONS, BYTES };
int64_t counts[3];

static void sent(int count, MPI_Datatype type)
{
    int size;
    PMPI_Type_size(type, &size);
    counts[MESSAGES]++;
    counts[BYTES] += (int64_t)count * size;
}

static void exchanged(const int *sizes, MPI_Datatype type, MPI_Comm comm)
{
    int sources, destinations, weighted;
    PMPI_Dist_graph_neighbors_count(comm, &sources, &destinations, &weighted);
    for (int k = 0; k < destinations; k++)
        sent(sizes[k], type);
}

int MPI_Isend(const void *data, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm,
              MPI_Request *request)
{
    sent(count, type);
    return PMPI_Isend(data, count, type, to, tag, comm, request);
}

int MPI_Allreduce(const void *out, void *in, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm)
{
    counts[REDUCTIONS]++;
    return PMPI_Allreduce(out, in, count, type, op, comm);
}

int MPI_Iallreduce(const void *out, void *in, int count, MPI_Datatype type, MPI_Op op,
                   MPI_Comm comm, MPI_Request *request)
{
    counts[REDUCTIONS]++;
    return PMPI_Iallreduce(out, in, count, type, op, comm, request);
}

int MPI_Ineighbor_alltoallv(const void *out, const int *sizes, const int *starts, MPI_Datatype type,
                            void *in, const int *in_sizes, const int *in_starts,
                            MPI_Datatype in_type, MPI_Comm comm, MPI_Request *request)
{
    exchanged(sizes, type, comm);
    return PMPI_Ineighbor_alltoallv(out, sizes, starts, type, in, in_sizes, in_starts, in_type,
                                    comm, request);
}

/* mpi4py takes MPI 4's large-count forms, and reduces Python objects by a broadcast. */
int MPI_Isend_c(const void *data, MPI_Count count, MPI_Datatype type, int to, int tag,
                MPI_Comm comm, MPI_Request *request)
{
    return MPI_Isend(data, count, type, to, tag, comm, request);
}

/* A persistent request is made once, and sends whenever it is started. */
enum { MOST_KEPT = 64 };
static struct { MPI_Request request; int count; MPI_Datatype type; } kept[MOST_KEPT];
static int kept_count;

int MPI_Send_init_c(const void *data, MPI_Count count, MPI_Datatype type, int to, int tag,
                    MPI_Comm comm, MPI_Request *request)
{
    int status = PMPI_Send_init_c(data, count, type, to, tag, comm, request);
    kept[kept_count++ % MOST_KEPT] = (typeof(*kept)){*request, count, type};
    return status;
}

int MPI_Request_free(MPI_Request *request)
{
    for (int k = 0; k < MOST_KEPT; k++) {
        if (kept[k].request == *request)
            kept[k].count = 0;
    }
    return PMPI_Request_free(request);
}

int MPI_Startall(int count, MPI_Request *requests)
{
    for (int n = 0; n < count; n++) {
        for (int k = 0; k < MOST_KEPT; k++) {
            if (kept[k].count && kept[k].request == requests[n])
                sent(kept[k].count, kept[k].type);
        }
    }
    return PMPI_Startall(count, requests);
}

int MPI_Allreduce_c(const void *out, void *in, MPI_Count count, MPI_Datatype type, MPI_Op op,
                    MPI_Comm comm)
{
    return MPI_Allreduce(out, in, count, type, op, comm);
}

int MPI_Iallreduce_c(const void *out, void *in, MPI_Count count, MPI_Datatype type, MPI_Op op,
                     MPI_Comm comm, MPI_Request *request)
{
    return MPI_Iallreduce(out, in, count, type, op, comm, request);
}

int MPI_Bcast_c(void *data, MPI_Count count, MPI_Datatype type, int root, MPI_Comm comm)
{
    if (type == MPI_BYTE)
        counts[REDUCTIONS]++;
    return PMPI_Bcast_c(data, count, type, root, comm);
}
