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
