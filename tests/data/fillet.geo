// Half of a flat bar with a generous fillet. fillet_triangles.msh comes from `gmsh -2 fillet.geo`.
// fillet_quadrilaterals.msh adds a -setnumber for each of: r 0.757, d 1.691, size 1.526, n 8, boxes 1
SetFactory("OpenCASCADE");
DefineConstant[r = 1.236, d = 1.739, size = 4.339, n = 12, boxes = 0];
Rectangle(1) = {0, 0, 0, 5, 10};
Rectangle(2) = {5 - d, 4, 0, 8, 10, r};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
e = 1e-3;
Physical Curve("y0") = Curve In BoundingBox{-e, -e, -e, 6, e, e};
Physical Curve("end") = Curve In BoundingBox{-e, 10 - e, -e, 6, 11, e};
Physical Curve("hot") = Curve In BoundingBox{5 - d - e, 4 - e, -e, 6, 4 + r + e, e};
Physical Surface("bar") = {3};
Mesh.MeshSizeMax = size;
Mesh.MeshSizeFromCurvature = n;
Mesh.Algorithm = 5 + boxes;
Mesh.RecombineAll = boxes;
Mesh.ElementOrder = 2;
