// A bar with a hole close to its edge, meshed by curvature alone, so that the cells jump in size.
// Each ligament_NAME.msh comes from `gmsh -2 ligament.geo`, with a -setnumber for each of these:
//   small   none
//   large   r 2.5, gap 0.36, y 40, n 36
//   coarse  r 2.5, gap 0.49, y 14, n 12, size 8
//   kinked  as coarse, but n 0
//   slivers as coarse, but r 0.45, gap 0.52
SetFactory("OpenCASCADE");
DefineConstant[r = 0.3, gap = 0.62, y = 20, n = 100, size = 4];
Rectangle(1) = {0, 0, 0, 20, 80};
Disk(2) = {20 - r - gap, y, 0, r};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
e = 1e-3;
Physical Curve("root") = Curve In BoundingBox{-e, -e, -e, 21, e, e};
Physical Curve("end") = Curve In BoundingBox{-e, 80 - e, -e, 21, 81, e};
Physical Curve("hot") = Curve In BoundingBox{1, 1, -e, 20 - e, 79, e};
Physical Surface("bar") = {3};
Mesh.MeshSizeMax = size;
Mesh.MeshSizeFromCurvature = n;
Mesh.ElementOrder = 2;
