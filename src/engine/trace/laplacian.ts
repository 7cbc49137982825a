// LapEigvals, from "Hallucination Detection in LLMs Using Spectral Features of Attention Maps". Its Laplacian is
// diag(mean attention received) - A. That is triangular, so the eigenvalues are its diagonal, one for each token.

/** `columnSums` and `diagonal` are those of one head's attention pattern. */
export function laplacianEigenvalues(columnSums: Float64Array, diagonal: Float32Array): Float64Array {
  return columnSums.map((total, token) => total / (columnSums.length - token) - diagonal[token]!);
}
